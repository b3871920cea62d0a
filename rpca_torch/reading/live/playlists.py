"""Fetching an HLS playlist and its segments for FFmpeg.

FFmpeg does not pass its TLS options on to those connections. Version 8 would verify none of them,
and version 9 would ignore both the certificates that the user trusts and ``--no-verify-tls``.
"""

import base64
import http.client
import io
import re
import time
import urllib.request
from collections.abc import Callable
from http.cookiejar import CookieJar
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urljoin, urlsplit

import av

from ..ffmpeg import probe
from . import certificates

_LARGEST_SEGMENT = 2**28
_CHUNK_BYTES = 2**20
_MOST_REDIRECTS = 8
_REDIRECTS = 301, 302, 303, 307, 308
_PUNCTUATION = "%/:=&?~#+!$,;'@()*[]"
"""What is left unquoted in an address."""
_ENCRYPTED = "crypto+"
"""FFmpeg's prefix for the address of a segment that is encrypted with AES-128."""
_REFERENCE = re.compile(r'^[^#\s].*?(?=\s*$)|(?<=URI=")[^"]+', re.MULTILINE)
"""An address in a playlist: a line of its own, or a tag's attribute."""

FAILURES = OSError, ValueError, http.client.HTTPException
"""What a request can raise. The texts of the last two may quote a password."""


class Client:
    """Makes HTTP requests as FFmpeg does: a login is tried once, at the address that holds it."""

    def __init__(self, verify_tls: bool, timeout: float) -> None:
        self._context = certificates.python_context(verify_tls)
        self._timeout = timeout
        self._cookies = CookieJar()

    def get(self, url: str, headers: dict[str, str]) -> tuple[str, http.client.HTTPResponse]:
        """The address that ``url`` leads to, and the answer from there."""
        for _ in range(_MOST_REDIRECTS):
            response = self._ask(url, headers)
            if response.status < 300:
                return url, response
            response.close()
            if response.status not in _REDIRECTS:
                break
            url = urljoin(url, response.headers.get("Location", ""))
        raise HTTPError("", response.status, response.reason, response.headers, None)

    def _ask(self, url: str, headers: dict[str, str]) -> http.client.HTTPResponse:
        parts = urlsplit(url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        request = urllib.request.Request(quote(bare, _PUNCTUATION), headers=headers)
        opener = urllib.request.OpenerDirector()
        opener.addheaders = [("User-Agent", "rpca-torch")]
        opener.add_handler(urllib.request.ProxyHandler())
        opener.add_handler(urllib.request.UnknownHandler())
        opener.add_handler(urllib.request.HTTPHandler())
        opener.add_handler(urllib.request.HTTPSHandler(context=self._context))
        opener.add_handler(urllib.request.HTTPCookieProcessor(self._cookies))
        try:
            response = opener.open(request, timeout=self._timeout)
            if response.status != 401 or parts.username is None:
                return response
            response.close()
            challenges = response.headers.get_all("WWW-Authenticate", [])
            login = unquote(parts.username), unquote(parts.password or "")
            request.add_header("Authorization", _authorization(request, challenges, *login))
            return opener.open(request, timeout=self._timeout)
        except URLError as error:
            raise error.reason if isinstance(error.reason, OSError) else error from None


def _authorization(
    request: urllib.request.Request, challenges: list[str], user: str, password: str
) -> str:
    """The answer to a 401. urllib's own handler would try a wrong password six times."""
    for challenge in challenges:
        scheme, _, fields = challenge.partition(" ")
        if scheme.lower() == "digest":
            logins = urllib.request.HTTPPasswordMgrWithDefaultRealm()
            logins.add_password(None, request.full_url, user, password)
            values = urllib.request.parse_keqv_list(urllib.request.parse_http_list(fields))
            answer = urllib.request.HTTPDigestAuthHandler(logins).get_authorization(request, values)
            return f"Digest {answer}"
    return f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}"


class Fetcher:
    """The ``io_open`` of one connection to a playlist. What cannot be fetched is empty."""

    def __init__(
        self, client: Client, patience: float, is_final: Callable[[str, Exception], bool]
    ) -> None:
        """``is_final`` hears of each address that fails, and says whether to ask for no more."""
        self._client = client
        self._patience = patience
        self._is_final = is_final
        self._has_given_up = False
        self.failure: Exception | None = None
        """Why the latest of the failed requests failed."""

    def __call__(self, url: str, flags: int, options: dict[str, str]) -> io.BytesIO:
        """FFmpeg gives a byte range and a segment's key as ``options``."""
        if self._has_given_up:
            return io.BytesIO()
        start, end = (int(options.get(name, 0)) for name in ("offset", "end_offset"))
        try:
            data = self._download(url.removeprefix(_ENCRYPTED), start, end)
            if url.startswith(_ENCRYPTED):
                data = _decrypt(data, options["key"], options["iv"])
        except (*FAILURES, av.FFmpegError) as error:
            self.failure = error
            self._has_given_up = self._is_final(url, error)
            return io.BytesIO()
        return io.BytesIO(data)

    def _download(self, url: str, start: int, end: int) -> bytes:
        if url.startswith("data:"):  # a key that is written into the playlist
            return bytes(urllib.request.urlopen(url).read())
        deadline = time.monotonic() + self._patience
        location, response = self._client.get(
            url, {"Range": f"bytes={start}-{end - 1}"} if end else {}
        )
        unwanted = 0 if response.status == 206 else start  # a server may send the whole file
        length = min(end - start, _LARGEST_SEGMENT) if end else _LARGEST_SEGMENT
        data = bytearray()
        with response:
            while len(data) < length and (chunk := response.read1(_CHUNK_BYTES)):
                if time.monotonic() > deadline:
                    raise TimeoutError
                data += chunk[unwanted:]
                unwanted = max(0, unwanted - len(chunk))
        if location != url and data.startswith(b"#EXTM3U"):  # FFmpeg has not seen it move
            return _REFERENCE.sub(lambda name: urljoin(location, name[0]), data.decode()).encode()
        return bytes(data[:length])


def _decrypt(data: bytes, key: str, iv: str) -> bytes:
    inline = f"crypto:data:application/octet-stream;base64,{base64.b64encode(data).decode()}"
    options = {"key": key, "iv": iv}
    with probe.open_container(inline, format="data", container_options=options) as container:
        return b"".join(map(bytes, container.demux()))
