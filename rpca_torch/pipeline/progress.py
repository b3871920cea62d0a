"""How work tells of its progress, and how it is shared out."""

from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from .notices import Notice

T = TypeVar("T")
R = TypeVar("R")


class ProgressListener:
    """Is told how the work goes. This base class shows nothing.

    Inputs that run side by side call it at once, from their threads.
    """

    def begin(self, name: str, total: int | None) -> None:
        """An input of about ``total`` frames is taken up."""

    def end(self) -> None:
        """One is over."""

    def status(self, text: str) -> None:
        """What the frames are waiting for, if anything."""

    def advance(self, frames: int) -> None:
        """So many more are done."""

    def warn(self, name: str, message: str) -> None:
        """Of something that cannot wait for the summary."""

    def tell(self, notice: "Notice") -> None:
        """An event is known to have begun, or its files are finished."""

    def conclude(self, input_key: str) -> None:
        """No more notices will come from this input, which may have failed."""


class Mapper(Protocol):
    """A `map` that may use up to ``workers`` processes, to which its arguments are pickled."""

    def __call__(
        self,
        function: Callable[[T, ProgressListener], R],
        tasks: Sequence[T],
        progress: ProgressListener,
        workers: int,
    ) -> Generator[R, None, None]: ...


def in_turn(
    function: Callable[[T, ProgressListener], R],
    tasks: Sequence[T],
    progress: ProgressListener,
    workers: int = 1,
) -> Generator[R, None, None]:
    """The `Mapper` that starts no process."""
    return (function(task, progress) for task in tasks)
