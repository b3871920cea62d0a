"""Checking a server's TLS certificate, which builds of FFmpeg do in different ways or not."""

import http.client
import io
import socket
import ssl
import urllib.request
from urllib.parse import unquote, urlsplit

PORTS = {"https": 443, "rtmps": 443, "rtsps": 322, "tls": 443}
_LARGEST_SEGMENT = 2**28


def why_untrusted(url: str, timeout: float) -> str | None:
    """None if the URL needs no certificate, or has a good one. Raises `OSError` if none comes."""
    try:
        parts = urlsplit(url)
        if parts.scheme not in PORTS or not parts.hostname:
            return None
        server = parts.hostname, parts.port or PORTS[parts.scheme]
    except ValueError:  # its own text may quote a password
        raise OSError("its address is malformed") from None
    context = ssl.create_default_context()
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # which only Python 3.13 and later set
    try:
        with socket.create_connection(server, timeout) as connection:
            context.wrap_socket(connection, server_hostname=server[0]).close()
    except ssl.SSLCertVerificationError as error:
        return error.verify_message
    return None


def ffmpeg_options(verify: bool) -> dict[str, str]:
    """FFmpeg's own default has changed between its releases, so this is always said."""
    authorities = ssl.get_default_verify_paths().cafile if verify else None
    return {"tls_verify": str(int(verify))} | ({"ca_file": authorities} if authorities else {})


def fetch_unverified(url: str, timeout: float, start: int = 0, end: int = 0) -> io.BytesIO:
    """A playlist or a segment, or nothing. FFmpeg 9 insists on a good certificate for segments."""
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    try:
        parts, logins = urlsplit(url), urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if parts.scheme not in ("http", "https"):
            return io.BytesIO()
        host = parts.netloc.rpartition("@")[2]
        logins.add_password(
            None, host, unquote(parts.username or ""), unquote(parts.password or "")
        )
        opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=context),
            urllib.request.HTTPBasicAuthHandler(logins),
            urllib.request.HTTPDigestAuthHandler(logins),
        )
        headers = {"Range": f"bytes={start}-{end - 1}"} if end else {}
        request = urllib.request.Request(parts._replace(netloc=host).geturl(), headers=headers)
        with opener.open(request, timeout=timeout) as response:
            unwanted = start if response.status != 206 else 0  # a server may send the whole file
            while unwanted > 0:
                unwanted -= len(response.read(min(unwanted, 2**20))) or unwanted
            return io.BytesIO(response.read(min(end - start or _LARGEST_SEGMENT, _LARGEST_SEGMENT)))
    except (OSError, ValueError, http.client.HTTPException):
        return io.BytesIO()
