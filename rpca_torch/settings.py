"""What the user asked for. Nothing here imports torch."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

from .errors import UsageError
from .limits import Limits

Polygon = tuple[tuple[int, int], ...]
Area = Path | Polygon
"""An image that is bright in the area, or its corners as x and y in the input's pixels."""
LABELS = "person", "vehicle", "animal"
_CLASHES = [
    ("exact", "live"),
    ("exact", "model"),
    ("exact", "save_model"),
    ("exact", "plate"),
    ("model", "plate"),
    ("model", "save_model"),
    ("overwrite", "skip_existing"),
]
_EVENT_FLAGS = (
    *("start", "end", "fps", "scale", "gray", "live", "model", "refit_every", "sensitivity"),
    *("roi", "ignore", "min_area", "min_duration", "max_gap", "join", "exact", "only", "plate"),
)
"""Those that change which events are found."""


@dataclass(frozen=True)
class Settings:
    """One field for each flag of ``rpca-video``, which `cli/arguments.py` describes."""

    output: Path = Path()
    overwrite: bool = False
    skip_existing: bool = False
    lossless: bool = False
    foreground: Literal["magnitude", "signed", "cutout"] = "magnitude"
    compare: bool = False
    mask: bool = False
    clean: bool = False
    alpha: bool = False
    events: bool = False
    scan: bool = False
    boxes: bool = False
    clips: bool = False
    pad: float = 1.5
    annotate: bool = False
    mute: bool = False
    still: bool = False
    report: bool = False
    digest: bool = False
    save_model: Path | None = None

    live: bool = False
    join: bool = False
    gray: bool = False
    scale: float = 1.0
    start: float = 0.0
    end: float | None = None
    fps: Fraction | None = None
    reconnect: float = 600.0
    verify_tls: bool = True

    stable: bool = False
    delta: float | None = None
    noise_norm: Literal["inf", "fro"] = "inf"
    sparse_weight: float | None = None
    max_rank: int | None = None
    svd: Literal["auto", "exact", "gram", "randomized"] = "auto"
    exact: bool = False
    refit_every: int = 2560
    model: Path | None = None
    plate: Path | None = None
    sensitivity: float = 1.0

    roi: tuple[Area, ...] = ()
    ignore: tuple[Area, ...] = ()
    min_area: int = 0
    min_duration: float | None = None
    max_gap: float = 1.0
    labels: bool = False
    label_model: str | None = None
    only: tuple[str, ...] = ()

    device: str = "auto"
    max_memory: int | None = None
    max_disk: int | None = None
    cameras: int = 1
    """No flag: how many inputs run side by side, and share the memory."""
    waits_at_start: bool = False
    """No flag: whether ``--reconnect`` was given."""
    tells_starts: bool = False
    """No flag: whether there is an ``--on-event``, which may hold a secret and so is not here."""
    limits: Limits = Limits()  # noqa: RUF009 (it is immutable)
    """No flag sets these."""

    def __post_init__(self) -> None:
        for first, second in _CLASHES:
            if getattr(self, first) and getattr(self, second):
                raise UsageError(f"{flag(first)} cannot be used with {flag(second)}")
        if self.end is not None and self.end <= self.start:
            raise UsageError(f"--end ({self.end:g} s) must come after --start ({self.start:g} s)")
        if self.noise_norm != "inf" and not self.stable:
            raise UsageError("--noise-norm needs --stable or --delta")
        if self.annotate and not self.clips:
            raise UsageError("--annotate needs --clips")
        if self.max_disk is not None and not (self.live and self.clips):
            raise UsageError("--max-disk needs --live and --clips")

    def as_flags(self) -> dict[str, Any]:
        """As a summary and a folder's record have them."""
        flags = {name: _plain(value) for name, value in vars(self).items() if name != "limits"}
        for name in ("roi", "ignore"):  # one area stands alone, and none is null
            areas = flags[name]
            flags[name] = areas[0] if len(areas) == 1 else areas or None
        return flags

    def event_flag_unlike(self, earlier: dict[str, Any]) -> str | None:
        """A flag for which a run with the ``earlier`` ones has found other events, if any."""
        now = self.as_flags()
        then = now | {"only": [], "plate": None} | earlier if earlier else now
        return next((flag(name) for name in _EVENT_FLAGS if then[name] != now[name]), None)

    @property
    def lists_events(self) -> bool:
        """Whether each input gets an events table."""
        return self.events or self.scan or self.names_events or self.digest

    def wants(self, labels: Collection[str]) -> bool:
        """Whether ``--only`` keeps an event that has these labels."""
        return not self.only or any(word in self.only for word in labels)

    def suits_workers(self, input_count: int) -> bool:
        """Whether workers could share a run on a CPU, by its inputs or by a scan's segments."""
        return not (self.live or self.exact) and (input_count > 1 or self.only_scans)

    @property
    def needs_mask(self) -> bool:
        return self.needs_objects or self.needs_full_mask or self.composites

    @property
    def needs_full_mask(self) -> bool:
        """Whether each frame's own mask is wanted, at full size."""
        return self.mask or (self.foreground == "cutout" and self.needs_foreground)

    @property
    def needs_objects(self) -> bool:
        """Whether the mask's objects are followed, and make events."""
        outputs = self.lists_events, self.boxes, self.clips, self.report
        prints_events = self.live and self.needs_full_mask
        return any(outputs) or self.tells_starts or prints_events

    @property
    def names_events(self) -> bool:
        return bool(self.labels or self.label_model or self.only)

    @property
    def needs_portraits(self) -> bool:
        return self.report or self.names_events or self.tells_starts

    @property
    def needs_every_box(self) -> bool:
        return self.boxes or self.annotate

    @property
    def composites(self) -> bool:
        return self.clean or self.alpha

    @property
    def only_scans(self) -> bool:
        """Whether a recording is read for its events, and no video shows each frame's results."""
        return not (self.needs_full_size or self.needs_full_mask or self.live or self.exact)

    @property
    def may_repeat_frames(self) -> bool:
        """Whether a frame in which nothing is new may be left as the one before it."""
        return self.only_scans and self.sensitivity <= 1

    @property
    def needs_full_size(self) -> bool:
        """Whether each frame's background is wanted."""
        return self.needs_foreground or self.composites

    @property
    def needs_foreground(self) -> bool:
        return self.compare or not self.scan


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _plain(value: object) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path | Fraction) else value
