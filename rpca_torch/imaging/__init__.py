"""Pictures: the `Frame`, its reductions, and small operations on images and binary regions.

Pictures are laid out as decoders give them, (H, W, C), as uint8 or as float in 0..1.
"""

from . import images, inpainting, planes, regions, shadows, transfer
from .cells import COARSE_PIXELS, cell_grid, cell_side, rim_cells, to_cells
from .frame import MOMENT_FRAMES, MOMENT_SECONDS, Deferred, Frame, Original, once
from .sameness import Sameness
from .value_range import ValueRange
