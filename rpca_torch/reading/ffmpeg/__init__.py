"""From a container's packets to pictures and sound, through PyAV. Files and streams share it."""
