"""What a run writes, one file for each kind. `names` says what they are called."""

from .model import SavedModel
from .output import Output
from .report import Report
from .summary import SummaryFile
from .tables import EventsTable
from .videos import Background, Compare, Foreground, Mask

KINDS: dict[str, type[Output]] = {
    "model": SavedModel,
    "background": Background,
    "foreground": Foreground,
    "compare": Compare,
    "mask": Mask,
    "events": EventsTable,
    "report": Report,
    "summary": SummaryFile,
}
