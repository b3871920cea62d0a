"""``index.html``: every event of an output folder on one page."""

from .keeper import Index
