"""Filling the pages' templates. Every value is escaped."""

import base64
import os
from functools import cache
from urllib.parse import quote

import jinja2
import numpy as np

from ...errors import clock
from ...imaging.images import as_jpeg


def fill(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def data_url(image: np.ndarray) -> str:
    return "data:image/jpeg;base64," + base64.b64encode(as_jpeg(image)).decode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    environment.filters.update(
        link=_link, counted=_counted, clock=clock, basename=os.path.basename, score=_score
    )
    return environment


def _link(name: str) -> str:
    """To a file beside the page. Nothing in it can be read as a scheme."""
    return quote(os.fsencode(name), safe="")


def _score(score: float) -> str:
    """What a page shows of a score, and filters by."""
    return f"{score:.2f}"


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}" if count == 1 else f"{count} {thing}s"
