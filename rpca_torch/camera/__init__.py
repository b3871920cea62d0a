"""The camera: how it moves, where the scene is cut, and how pictures are moved to match."""

from . import flow, poses, trajectory, warp
from .cuts import CONFIRMING_FRAMES, SceneWatcher, is_blank, is_steady, same_place, same_scene
from .odometer import Odometer
from .overlay import find_overlay
from .parallax import Parallax
from .search import find_fields
from .warp import Warp
