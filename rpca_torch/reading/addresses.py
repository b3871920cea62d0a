"""What may be shown of a camera's address: its scheme, host and port, and a tag for the rest.

Cameras put secrets before the host, in the path and in the query, under any name.
"""

import hashlib
import re
from functools import lru_cache
from typing import NamedTuple

_HOST = r"(?P<host>(?:[\w.-]+|\[[\w:.%]+\])(?::\d+)?)(?P<rest>[/?#].*|)"
_READINGS = [
    # With no colon before the path, no password can have begun there.
    re.compile(rf"(?:[^:/?#]*@)?(?![^/?#]*:){_HOST}"),
    # An @ after the host belongs to a parameter's value, or else it may end a password.
    re.compile(rf"(?:[^/?#]*@)?(?=[^@=]*(?:=|$)){_HOST}"),
    # A password with a # in it. No fragment is ever sent to a camera, so it is none.
    re.compile(rf"[^:/?#]*:[^=]*#[^=@/]*@(?=[^@]*$){_HOST}"),
]
_UNSAFE = re.compile(r"(?<=://)(?![\w.:%\[\]-]*/#[0-9a-f]{4}(?::?\s|:?$)).*")


class Address(NamedTuple):
    host: str
    """With the port. It is empty if it cannot be told from a password."""
    tag: str
    """Stands for the path and the query, and so tells apart the cameras on one host."""

    @classmethod
    def of(cls, url: str) -> "Address":
        return _read(url.partition("://")[2])


def redact(text: str) -> str:
    """Make a URL in ``text`` safe to show. It may hold spaces, so it is taken to end its line."""
    return _UNSAFE.sub(lambda match: "{}/#{}".format(*_read(match[0])), text)


@lru_cache(256)
def _read(text: str) -> Address:
    match = next(filter(None, (reading.fullmatch(text) for reading in _READINGS)), None)
    host, rest = match.group("host", "rest") if match else ("", text)
    # Slow, so that guessing at a secret is dear, and too short to confirm a guess.
    secret, salt = (part.encode(errors="backslashreplace") for part in (rest, host))
    return Address(host, hashlib.pbkdf2_hmac("sha256", secret, salt, 100_000, 2).hex())
