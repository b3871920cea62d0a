"""A clip of the input for each event."""
