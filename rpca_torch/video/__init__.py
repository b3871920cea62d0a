"""Files in and files out. Frames flow one way: `sources`, `modes`, `outputs`."""
