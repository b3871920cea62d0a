"""Inputs as timed frames. `opening.py` picks the kind, and `Reader` brings all to one form.

The kinds are `file.py`, `joined.py`, `images.py`, `tensor.py` and `live.py`, which reads a
`stream.py` or a `camera.py`.
"""

from .images import read_image as read_image
from .opening import Input as Input
from .opening import name_of as name_of
from .opening import open_input as open_input
from .opening import open_path as open_path
from .reader import Reader as Reader
