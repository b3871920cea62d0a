"""Opening a URL or a pipe with PyAV: how long to wait for it, and whether to trust it."""

import errno
import re
import ssl
from dataclasses import dataclass
from urllib.error import HTTPError

import av
from av.container import InputContainer

from ...errors import LoginRefused, Refused, VideoError
from ..ffmpeg import probe
from . import certificates, playlists

_PLAYLIST_PATIENCE = 6
"""A playlist is silent until its next segment is whole, so it may stall this many times as long."""
_IDLE_RELOADS = 10
"""It has also stalled if so many reloads, two in a segment's time, bring nothing new."""
_PLAYLIST_ADDRESS = re.compile(r"https?://[^?]*\.m3u8(\?.*)?")
_SELF_CONTAINED = ",".join(sorted(av.formats_available - {"hls", "dash", "concat", "imf"}))
"""The formats that open no further addresses, which FFmpeg would do without our TLS options."""
_VERIFIES_BY_DEFAULT = av.library_versions["libavformat"][0] >= 63
"""From FFmpeg 9 on."""
_UNVERIFIABLE = "rtmpts"
"""FFmpeg does not pass its TLS options on to this protocol's tunnel."""
_HTTP = "http", "https"
_RTSP = "rtsp", "rtsps"
_STATUSES = {av.HTTPUnauthorizedError: 401, av.HTTPForbiddenError: 403}


@dataclass
class Target:
    """It is opened once for each connection."""

    url: str
    name: str
    stall_seconds: float
    """A connection that gives nothing for this long counts as dropped."""
    verify_tls: bool = True

    def __post_init__(self) -> None:
        self.is_pipe = "://" not in self.url
        self.is_playlist = bool(_PLAYLIST_ADDRESS.fullmatch(self.url))
        """A playlist with another kind of address is known as one once it has been opened."""
        self._scheme = self.url.partition("://")[0]
        self._refusal: Refused | None = None
        """Once there is one, the server is not asked again."""

    @property
    def patience(self) -> float | None:
        """For how many seconds no picture may come. A pipe cannot be reopened, so it may wait."""
        factor = _PLAYLIST_PATIENCE if self.is_playlist else 1
        return None if self.is_pipe else factor * self.stall_seconds

    def open(self) -> InputContainer:
        if self._refusal:
            raise self._refusal
        if self.verify_tls and self._scheme == _UNVERIFIABLE:
            raise Refused(
                f"{self.name}: FFmpeg cannot verify the certificate of this protocol: "
                f"use rtmps, or {certificates.OPT_OUT}"
            )
        if self.is_playlist:
            return self._open_playlist()
        try:
            return self._open_stream()
        except av.FFmpegError as error:  # its own text holds the URL, with any password
            if error.errno != errno.EINVAL or self._scheme not in _HTTP:
                raise self._explain(error) from None
        # Its format is not self-contained.
        self.is_playlist = True
        return self._open_playlist()

    def _open_stream(self) -> InputContainer:
        """PyAV 19 warns of any option that goes unused, so each is given only where it applies."""
        options = {} if self.is_pipe else {"format_whitelist": _SELF_CONTAINED}
        if self._scheme in _RTSP:
            options["rtsp_flags"] = "prefer_tcp"
        takes_tls = self._scheme in (*certificates.PORTS, *_RTSP)
        if _VERIFIES_BY_DEFAULT and not takes_tls:
            try:
                return self._connect(options)
            except av.FFmpegError as error:
                # An http address may have led to a server that FFmpeg alone does not trust.
                if self._scheme != "http" or error.errno != errno.EIO:
                    raise
        return self._connect(options | certificates.ffmpeg_options(self.verify_tls))

    def _open_playlist(self) -> InputContainer:
        patience = _PLAYLIST_PATIENCE * self.stall_seconds
        client = playlists.Client(self.verify_tls, patience)
        fetcher = playlists.Fetcher(client, patience, self._note_refusal)
        options = {"m3u8_hold_counters": str(_IDLE_RELOADS), "http_persistent": "0"}
        try:
            return self._connect(options, format="hls", io_open=fetcher)
        except av.FFmpegError as error:
            raise self._refusal or self._unopened(cause(fetcher.failure or error)) from None

    def _connect(self, options: dict[str, str], **arguments: object) -> InputContainer:
        timeout = self.patience and (self.patience + self.stall_seconds, self.patience)
        options = options | {"fflags": "-genpts"}
        return probe.open_container(
            self.url, timeout=timeout, container_options=options, **arguments
        )

    def _explain(self, error: av.FFmpegError) -> VideoError:
        """FFmpeg reports a bad certificate as any I/O error, so then Python looks at the server."""
        why = cause(error)
        self._note_refusal(self.url, error)
        if self.verify_tls and error.errno == errno.EIO:
            try:
                if self._scheme in _HTTP:
                    playlists.Client(True, self.stall_seconds).get(self.url, {})[1].close()
                elif self._scheme in certificates.PORTS:
                    certificates.shake_hands(self.url, self.stall_seconds)
                if self._scheme in (*_HTTP, *_RTSP, *certificates.PORTS):
                    why += f"; if it leads to an untrusted server, {certificates.WAYS_OUT}"
            except playlists.FAILURES as finding:
                self._note_refusal(self.url, finding)
        return self._refusal or self._unopened(why)

    def _note_refusal(self, url: str, error: Exception) -> bool:
        """Whether this failure of ``url``, or an earlier one, is a refusal."""
        status = error.code if isinstance(error, HTTPError) else _STATUSES.get(type(error))  # type: ignore[arg-type]
        # A camera that has blocked us answers 403. But so does a server to a segment that has
        # expired, and to an address with no login, where no account can be locked.
        may_be_blocked = url == self.url and any(sign in url for sign in "@?=")
        if isinstance(error, ssl.SSLCertVerificationError):
            self._refusal = Refused(f"{self.name}: {certificates.refusal(error)}")
        elif status == 401 or (status == 403 and may_be_blocked):
            self._refusal = LoginRefused(
                f"{self.name}: it refused the login (status {status}): check the user name and "
                "the password; it is not tried again, as that may lock the account"
            )
        return self._refusal is not None

    def _unopened(self, why: str) -> VideoError:
        return VideoError(f"{self.name}: no video could be opened from it ({why})")


def cause(error: Exception) -> str:
    """A few words on a failed connection, which never quote its address."""
    if isinstance(error, av.ExitError) or type(error) is TimeoutError:
        return "it fell silent"
    if isinstance(error, HTTPError):
        return f"the server answered with status {error.code}"
    return str(getattr(error, "strerror", None) or "its address or its answer is malformed")
