"""What a run writes, one file for each kind. `names` says what they are called, and when."""

from .clips import Clips
from .crops import Crops
from .model import SavedModel
from .output import Output
from .report import Report
from .still import Still
from .summary import SummaryFile
from .tables import BoxesTable, EventsTable
from .videos import Alpha, Background, Clean, Compare, Foreground, Mask

KINDS: dict[str, type[Output]] = {
    "model": SavedModel,
    "crops": Crops,
    "events": EventsTable,
    "boxes": BoxesTable,
    "background": Background,
    "foreground": Foreground,
    "compare": Compare,
    "mask": Mask,
    "clean": Clean,
    "alpha": Alpha,
    "clips": Clips,
    "still": Still,
    "report": Report,
    "summary": SummaryFile,
}
