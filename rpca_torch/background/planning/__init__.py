"""Which view serves each frame, and which frames a view is learned from. Start at `planner.py`."""

from . import state
from .atlas import Atlas
from .clip import learn_model
from .layout import Plan
from .planner import KEY_FRAMES, Planner
from .worker import Worker, thread_limit
