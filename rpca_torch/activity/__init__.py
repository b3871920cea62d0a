"""From masks to objects, tracks and events, at the working size. Nothing here touches a file.

Pictures are uint8 (H, W, C) arrays, and masks uint8 (H, W) arrays of 0 and 255.
"""

from .events import (
    LATEST_NOTICE,
    Activity,
    Event,
    Sighting,
    least_duration,
    shortest_event,
    usual_duration,
)
from .masked import MaskedFrame, Moment
from .objects import BoundingBox
from .portraits import Crop, Portrait
