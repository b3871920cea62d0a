"""``--save-model``."""

from pathlib import Path

from ..background import MOST_VIEWS, BackgroundModel
from ..pipeline.models import save_model
from .output import Context, Output
from .staging import final_name


class SavedModel(Output):
    def __init__(self, final: Path, context: Context) -> None:
        """It may lie outside the output folder, where nothing else removes a killed run's draft."""
        for path in final.parent.glob(".*.partial"):
            if final_name(path.name) == final.name:
                path.unlink(missing_ok=True)
        super().__init__(final, context)

    def close(self) -> None:
        if views := self.context.views:
            save_model(BackgroundModel(views[-MOST_VIEWS:]), self.path)
