"""``STEM.json``."""

import json

from .output import Output

FORMAT_VERSION = 1
"""Of the JSON summary and the events table."""


class SummaryFile(Output):
    def close(self) -> None:
        self.path.write_text(json.dumps(self.context.summary, indent=2) + "\n", encoding="ascii")
