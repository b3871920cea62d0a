"""Finding each frame's view, and warning of a camera that no view explains."""
