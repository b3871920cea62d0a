"""From masks to events. Nothing here touches a file."""
