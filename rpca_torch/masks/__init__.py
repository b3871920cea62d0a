"""Which pixels of a frame show an object, given its background and the noise of that."""

from .features import Noise, grow, measure_noise
from .mask import enlarged, find_chances, object_chances
