"""Cameras, streams and pipes, which give their frames only once."""
