"""Background subtraction for video by robust PCA, in PyTorch.

Names load on first use, so that ``rpca-video --help`` answers without importing torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.4.0"

if TYPE_CHECKING:
    from . import falc as falc
    from .api import scan_video as scan_video
    from .api import separate_video as separate_video
    from .falc.rules import ConvergenceWarning as ConvergenceWarning
    from .nn.layer import RobustPCA as RobustPCA
    from .nn.opencv import OpenCVSubtractor as OpenCVSubtractor
    from .nn.subtractor import BackgroundSubtractor as BackgroundSubtractor
    from .nn.transform import SubtractBackground as SubtractBackground
    from .problems.pcp import Decomposition as Decomposition
    from .problems.pcp import pcp as pcp
    from .problems.pcp import stable_pcp as stable_pcp
    from .problems.special_cases import basis_pursuit as basis_pursuit
    from .problems.special_cases import complete_matrix as complete_matrix
    from .problems.special_cases import minimize_nuclear_norm as minimize_nuclear_norm
    from .problems.special_cases import realize_system as realize_system
    from .problems.special_cases import sparse_pca as sparse_pca
    from .reading.opening import read_value_range as read_value_range
    from .reading.opening import read_video as read_video
    from .video.records import SeparatedFrame as SeparatedFrame
    from .video.records import VideoEvent as VideoEvent
    from .video.records import VideoObject as VideoObject

_HOMES = {
    "BackgroundSubtractor": ".nn.subtractor",
    "ConvergenceWarning": ".falc.rules",
    "Decomposition": ".problems.pcp",
    "OpenCVSubtractor": ".nn.opencv",
    "RobustPCA": ".nn.layer",
    "SeparatedFrame": ".video.records",
    "SubtractBackground": ".nn.transform",
    "VideoEvent": ".video.records",
    "VideoObject": ".video.records",
    "basis_pursuit": ".problems.special_cases",
    "complete_matrix": ".problems.special_cases",
    "minimize_nuclear_norm": ".problems.special_cases",
    "pcp": ".problems.pcp",
    "read_value_range": ".reading.opening",
    "read_video": ".reading.opening",
    "realize_system": ".problems.special_cases",
    "scan_video": ".api",
    "separate_video": ".api",
    "sparse_pca": ".problems.special_cases",
    "stable_pcp": ".problems.pcp",
}

__all__ = ["falc"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> object:
    if name == "falc":
        return import_module(".falc", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
