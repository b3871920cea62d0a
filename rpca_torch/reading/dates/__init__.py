"""When a recording began, from its name or its tags."""
