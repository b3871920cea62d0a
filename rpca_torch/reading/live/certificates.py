"""Whom a TLS connection trusts. FFmpeg's connections and Python's get the same authorities."""

import os
import socket
import ssl
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

PORTS = {"https": 443, "rtmps": 443, "rtsps": 322, "tls": 443}
"""The schemes that always use TLS, with their usual ports."""
OPT_OUT = "pass --no-verify-tls (verify_tls=False in Python)"
WAYS_OUT = f"trust the camera's certificate by naming its file in SSL_CERT_FILE, or {OPT_OUT}"

_SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",  # Debian, Ubuntu, Arch and Alpine
    "/etc/pki/tls/certs/ca-bundle.crt",  # Fedora and Red Hat
    "/etc/ssl/ca-bundle.pem",  # SUSE
    "/etc/ssl/cert.pem",  # macOS and the BSDs
)
_WRONG_HOST_CODES = 62, 64
"""OpenSSL's codes for a certificate that is made out to another name, and to another IP address."""


def authorities(bundles: Iterable[str] = _SYSTEM_BUNDLES) -> str | None:
    """The file of the trusted certificates, or None on a system that has none, such as Windows.

    The FFmpeg in PyAV's wheels looks only where Red Hat keeps that file.
    """
    candidates = filter(None, [*bundles, ssl.get_default_verify_paths().cafile])
    return os.environ.get("SSL_CERT_FILE") or next(filter(os.path.isfile, candidates), None)


def ffmpeg_options(verify: bool) -> dict[str, str]:
    file = authorities() if verify else None
    return {"tls_verify": str(int(verify))} | ({"ca_file": file} if file else {})


def python_context(verify: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # As in FFmpeg, a camera's certificate can be trusted without that of its maker.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if not verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    elif file := authorities():
        with suppress(OSError):  # then nobody is trusted, and `refusal` says why
            context.load_verify_locations(file)
    else:
        context.load_default_certs()
    return context


def shake_hands(url: str, timeout: float) -> None:
    """Make a verified connection and send nothing, to raise what FFmpeg only calls an I/O error."""
    parts = urlsplit(url)
    server = parts.hostname or "", parts.port or PORTS[parts.scheme]
    with socket.create_connection(server, timeout) as connection:
        python_context(verify=True).wrap_socket(connection, server_hostname=server[0]).close()


def refusal(error: ssl.SSLCertVerificationError) -> str:
    """Why a server is refused, and what the user can do."""
    if error.verify_code in _WRONG_HOST_CODES:
        return (
            "its certificate is made out to another host: use the name that is in it, "
            f"or make one for this address and {WAYS_OUT}"
        )
    cause = error.verify_message
    if (file := authorities()) and not _holds_certificates(Path(file)):
        cause = f"no certificate in PEM format can be read from {file}"
    return f"its certificate is not trusted ({cause}): {WAYS_OUT}"


def _holds_certificates(path: Path) -> bool:
    try:
        ssl.create_default_context(cafile=path)
    except OSError:
        return False
    return True
