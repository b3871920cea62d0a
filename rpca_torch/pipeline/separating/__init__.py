"""From placed frames to their backgrounds, masks and other pictures."""
