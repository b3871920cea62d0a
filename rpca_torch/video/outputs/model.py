"""``--save-model``."""

from ..models import save_model
from .output import Output


class SavedModel(Output):
    def close(self) -> None:
        if (model := self.context.log.model) is not None:
            save_model(model, self.path)
