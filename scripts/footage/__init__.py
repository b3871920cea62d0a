"""Rendered footage with known backgrounds and masks."""
