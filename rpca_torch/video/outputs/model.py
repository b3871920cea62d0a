"""``--save-model``."""

from ...background.model import BackgroundModel
from ..models import save_model
from .output import Output


class SavedModel(Output):
    _latest: BackgroundModel | None = None

    def write_model(self, model: BackgroundModel) -> None:
        self._latest = model

    def close(self) -> None:
        if self._latest is not None:
            save_model(self._latest, self.path)
