"""The modules at work in vision models."""
