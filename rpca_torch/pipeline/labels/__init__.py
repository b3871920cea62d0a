"""Naming events with a detector, and keeping those that are wanted."""
