"""From key frames to a view. Start at `learn.py`."""

from .canvas import Layout
from .learn import MAX_RANK, Learned, learn, noise_between
from .lending import Reference
from .missing import Lingerers
from .plate import WITNESSES
from .solver import Figures, Solver
