"""The background model: learning its views, planning which serves each frame, and applying it."""

from .batch import Batch, Placement
from .learning import MAX_RANK, Figures, Learned, Lingerers, Reference, Solver, learn, noise_between
from .locator import Locator, knows, recognise
from .planning import KEY_FRAMES, Atlas, Plan, Planner, Worker, learn_model, state, thread_limit
from .views import MOST_VIEWS, BackgroundModel, Backgrounds, View
