"""From key frames to a view. Start at `learn.py`."""

from .canvas import Layout
from .learn import MAX_RANK, learn, noise_between
from .plate import WITNESSES
from .solver import Figures, Solver
