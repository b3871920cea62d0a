"""Inputs as timed frames, one file for each kind. `Reader` brings them all to one form."""

from .file import open_path as open_path
from .images import read_image as read_image
from .opening import open_input as open_input
from .reader import Reader as Reader
from .source import Frame as Frame
