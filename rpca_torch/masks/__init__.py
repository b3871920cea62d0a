"""Which pixels of a frame show an object, given its background and the noise of that."""

from .features import Noise, measure_noise, usual_stray
from .mask import Backdrop, Masker, at_full_size, enlarged, frames_at_a_time
