"""From masks to objects, tracks and events. Nothing here touches a file.

Frames are uint8 (H, W, C) arrays, and masks uint8 (H, W) arrays of 0 and 255.
"""
