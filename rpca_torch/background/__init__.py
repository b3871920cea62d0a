"""From key frames to a background model, and from that to any frame's background and mask.

Frames here are laid out as decoders give them, (T, H, W, C), as uint8 or as float in 0..1.
"""
