"""Opening a URL or a pipe with PyAV: how long to wait for it, and whether to trust it."""

import errno
from dataclasses import dataclass
from functools import partial

import av
from av.container import InputContainer

from ..errors import VideoError
from . import certificates, live, probe
from .source import Warn

_PLAYLIST_PATIENCE = 6
"""A playlist is silent until its next segment is whole, so it may stall this many times as long."""
_IDLE_RELOADS = 10
"""It has also stalled if so many reloads, two in a segment's time, bring nothing new."""


@dataclass
class Target:
    """It is opened once for each connection."""

    url: str
    name: str
    verify_tls: bool = False
    warn: Warn | None = None

    def __post_init__(self) -> None:
        self.is_pipe = "://" not in self.url
        self._kind = "hls" if ".m3u8" in self.url else ""
        """The format, which is a guess until it has been open."""
        self._was_open = False
        self._doubt: str | None = None
        """Why its certificate is not trusted."""

    @property
    def is_playlist(self) -> bool:
        return self._kind in ("hls", "dash") and not self.is_pipe

    @property
    def patience(self) -> float | None:
        """For how many seconds no picture may come. A pipe cannot be reopened, so it may wait."""
        factor = _PLAYLIST_PATIENCE if self.is_playlist else 1
        return None if self.is_pipe else factor * live.STALL_SECONDS

    def open(self) -> InputContainer:
        if self.verify_tls or not self._was_open:
            self._check_certificate()
        try:
            container = self._connect()
        except av.FFmpegError as error:  # its own text holds the URL, with any password
            is_refused = isinstance(error, av.HTTPUnauthorizedError) and not self._was_open
            raise self._unopened(cause(error), live.Refused if is_refused else VideoError) from None
        if self._doubt and self.warn and not self._was_open:
            self.warn(f"{self._doubt}; --verify-tls would refuse it")
        self._was_open, expected = True, self.is_playlist
        self._kind = container.format.name
        if self.is_playlist and not expected:
            container.close()  # its time limit cannot be changed any more
            return self.open()
        return container

    def _connect(self) -> InputContainer:
        """PyAV warns of any option that goes unused, so each is given only where it applies."""
        options, scheme = {"fflags": "-genpts"}, self.url.partition("://")[0]
        if scheme in ("rtsp", "rtsps"):
            options["rtsp_flags"] = "prefer_tcp"
        if self._kind == "hls":
            options["m3u8_hold_counters"] = str(_IDLE_RELOADS)
        tls = certificates.ffmpeg_options(self.verify_tls)
        uses_tls = scheme in certificates.PORTS or self._doubt or self.verify_tls
        timeout = self.patience and (self.patience + live.STALL_SECONDS, self.patience)
        connect = partial(probe.open_container, self.url, timeout=timeout)
        try:
            return connect(container_options=options | (tls if uses_tls else {}))
        except av.FFmpegError as error:
            if scheme == "https" and self._doubt and isinstance(error, av.InvalidDataError):
                options["http_persistent"] = "0"
                return connect(format="hls", container_options=options, io_open=_fetch)
            if scheme != "http" or error.errno != errno.EIO or uses_tls or self._was_open:
                raise
        container = connect(container_options=options | tls)
        self._doubt = "it redirects to a server whose certificate is not trusted"
        return container

    def _check_certificate(self) -> None:
        try:
            why = certificates.why_untrusted(self.url, live.STALL_SECONDS)
        except OSError as error:
            if self.verify_tls:
                raise self._unopened(error.strerror or str(error)) from None
            why = "it could not be checked"
        self._doubt = why and f"its certificate is not trusted ({why})"
        if self._doubt and self.verify_tls:
            raise VideoError(f"{self.name}: {self._doubt}, so --verify-tls refuses it")

    def _unopened(self, why: str, kind: type[VideoError] = VideoError) -> VideoError:
        return kind(f"{self.name}: no video could be opened from it ({why})")


def _fetch(url: str, flags: int, options: dict[str, str]) -> object:
    """For a playlist's byte range, FFmpeg gives its start and its end as options."""
    start, end = (int(options.get(name, 0)) for name in ("offset", "end_offset"))
    return certificates.fetch_unverified(url, live.STALL_SECONDS, start, end)


def cause(error: av.FFmpegError) -> str:
    return "it fell silent" if isinstance(error, av.ExitError) else str(error.strerror)
