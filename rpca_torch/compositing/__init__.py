"""Taking the objects out of a frame, or cutting them out, at its full size and on the host.

Pictures are uint8 (H, W, C) arrays. Differences are in 8-bit levels.
"""

from .clean import clean
from .matte import matte
from .shot import REACH, CompositeInput
