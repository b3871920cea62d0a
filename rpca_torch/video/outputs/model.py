"""``--save-model``."""

from ...background import MOST_VIEWS, BackgroundModel
from ..models import save_model
from .output import Output


class SavedModel(Output):
    def close(self) -> None:
        if views := self.context.views:
            save_model(BackgroundModel(views[-MOST_VIEWS:]), self.path)
