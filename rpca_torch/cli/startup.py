"""What the command sets for a whole process, which the library leaves alone."""

import gc
import importlib
import os
import sys
import warnings


def import_libraries() -> None:
    gc.disable()  # a sixth of the time to import torch goes to collections that find nothing
    importlib.import_module(".batch", __package__)
    gc.freeze()
    gc.enable()


def count_cores() -> int:
    """Those that it may use. torch heeds ``OMP_NUM_THREADS``, and OpenCV a container's quota."""
    import cv2
    import torch

    return min(torch.get_num_threads(), cv2.getNumberOfCPUs())


def limit_threads(count: int, for_opencv: int | None = None) -> None:
    import cv2
    import torch

    torch.set_num_threads(count)
    cv2.setNumThreads(for_opencv or count)


def silence_libraries() -> None:
    warnings.simplefilter("ignore")  # what matters among them is in the summary
    sys.unraisablehook = lambda failure: None  # what Ctrl-C leaves half made fails as it is freed
    os.environ.update(OPENCV_FFMPEG_LOGLEVEL="-8", OPENCV_LOG_LEVEL="SILENT")
    # Image and AV1 decoders write straight to descriptor 2, so our messages move to another one.
    sys.stderr = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
