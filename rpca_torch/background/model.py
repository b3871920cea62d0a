"""The background model: the views of one camera."""

from collections.abc import Iterable
from typing import Any, cast

from torch import nn

from .legacy import upgrade_view
from .view import View

MOST_VIEWS = 32


class BackgroundModel(nn.Module):
    """A fixed camera has one view, and a tour one for each stop. The latest comes last."""

    def __init__(self, views: Iterable[View] = ()) -> None:
        super().__init__()
        self.view = nn.ModuleList(views)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "basis" in self._buffers:  # before version 3, a model was one view
            self.view, self._buffers = nn.ModuleList(upgrade_view(**self._buffers)), {}  # type: ignore[arg-type]

    @property
    def views(self) -> list[View]:
        return cast(list[View], list(self.view))

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return self.views[0].frame_shape if self.views else ()
