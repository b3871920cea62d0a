"""From masks to objects, tracks and events, at the working size. Nothing here touches a file.

Pictures are uint8 (H, W, C) arrays, and masks uint8 (H, W) arrays of 0 and 255.
"""

from .activity import Activity
from .boxes import BoundingBox
from .detector import LATEST_NOTICE
from .events import Departure, Event
from .masked import MaskedFrame, Moment
from .pace import least_duration, shortest_event, usual_duration
from .portraits import Crop, Portrait
from .track_detector import Sighting
from .visitors import Visitor
