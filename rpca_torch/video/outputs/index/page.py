"""The index as HTML. It reads without its script, which adds the filters and the player."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from ...errors import clock
from ...settings import LABELS
from ..markup import link
from ..ticks import EPOCH, time_ticks
from .catalogue import Entry, Recording

MARK = '<meta name="generator" content="rpca-video index'
_VERSION = 1
"""Of the list of failures, which a later run reads back."""

_Shown = tuple[Entry, Recording]


def render(
    title: str, recordings: Sequence[Recording], failures: Mapping[str, str], is_live: bool
) -> str:
    names = _short_names([*dict.fromkeys(each.name for each in recordings)])
    shown = [(event, each) for each in recordings for event in each.events]
    timed = sorted((each for each in shown if each[0].time), key=lambda each: _place(each[0]))
    untimed = [each for each in shown if not each[0].time]
    style, script = (
        Path(__file__).with_name(n).read_text("utf-8") for n in ("style.css", "script.js")
    )
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8">{MARK} {_VERSION}">',
        f'<meta name="failures" content="{escape(json.dumps([*failures.items()]))}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Events in {escape(title)}</title><style>{style}</style>",
        f"<body{' data-live' * is_live}><h1>Events in {escape(title)}</h1>",
        f'<p><span id="count" role="status">{_counted(len(shown), "event")}</span>',
        f' · <a href="#inputs">{_counted(len(names), "input")}</a>',
        f' · <a href="#failed" class="bad">{len(failures)} failed</a>' * bool(failures),
        " · live" * is_live,
        _filters(names, any(event.label for event, _ in shown)),
        *_group(timed, names, "Time of day"),
        *_group(untimed, names, "Time into each input"),
        *_inputs(recordings, names, failures),
        f"<script>{script}</script></html>\n",
    ]
    return "\n".join(parts)


def _short_names(names: list[str]) -> dict[str, str]:
    """Without the folders that all the files share."""
    files = {name: Path(name).parts for name in names if "://" not in name}
    levels = zip(*(parts[:-1] for parts in files.values()), strict=False)
    shared = len([*itertools.takewhile(lambda level: len(set(level)) == 1, levels)])
    return {
        name: "/".join(files[name][shared:]) or name if name in files else name for name in names
    }


def _filters(names: Mapping[str, str], has_labels: bool) -> str:
    folders = {short.rpartition("/")[0] + "/" for short in names.values() if "://" not in short}
    cameras = "".join(
        f'<option value="{escape(each)}">{escape(each)}'
        for each in (*sorted(folders - {"/"}), *sorted(names.values()))
    )
    labels = "".join(f"<option>{word}" for word in LABELS) + '<option value="none">no label'
    return (
        '<form id="filters">'
        '<label>Camera or file <select name="camera">'
        f'<option value="">all{cameras}</select></label>'
        f'<label>Label <select name="label"{" disabled" * (not has_labels)}>'
        f'<option value="">all{labels}</select></label>'
        "<label><span>Score from <output>0</output></span>"
        '<input name="score" type="range" min="0" max="1" step="0.05" value="0"></label></form>'
    )


def _group(shown: list[_Shown], names: Mapping[str, str], axis: str) -> Iterator[str]:
    """Events that share a timeline, with a section for each day."""
    if not shown:
        return
    places = [_place(event) for event, _ in shown]
    ticks = time_ticks(min(places), max(places), is_dated=bool(shown[0][0].time))
    first, span = ticks[0][0], ticks[-1][0] - ticks[0][0]
    yield f'<div class="group"><figure class="timeline"><figcaption>{axis}</figcaption>'
    yield '<svg viewBox="0 0 1000 1" preserveAspectRatio="none" aria-hidden="true"><path/></svg>'
    yield '<div class="ticks">'
    yield from (f'<span style="left:{(at - first) / span:.2%}">{text}</span>' for at, text in ticks)
    yield "</div></figure>"
    for day, own in itertools.groupby(shown, lambda each: each[0].time and each[0].time.date()):
        heading = f"{day:%A}, {day.day} {day:%B %Y}" if day else "Without a time of day"
        yield f'<section><h2>{heading}</h2><div class="events">'
        for event, recording in own:
            yield _card(event, recording, names[recording.name], (_place(event) - first) / span)
        yield "</div></section>"
    yield "</div>"


def _card(event: Entry, recording: Recording, name: str, share: float) -> str:
    when = f"{event.time:%H:%M:%S}" if event.time else f"at {clock(int(event.seconds))[:-3]}"
    length = f"{event.length:.1f} s" if event.length < 60 else f"{event.length / 60:.1f} min"
    score = "" if event.score is None else f" · score {event.score:.2f}"
    picture = f'<img loading="lazy" alt="" src="{link(event.crop)}">' if event.crop else ""
    action = "Play" if event.clip else "Open"
    target, kind = event.clip or event.crop or recording.report, " play" * bool(event.clip)
    opening = f' href="{link(target)}" aria-label="{action} the event {when}"' if target else ""
    return (
        f'<article data-camera="{escape(name)}" data-label="{escape(event.label or "none")}" '
        f'data-score="{1 if event.score is None else event.score}" data-at="{1000 * share:.2f}">'
        f'<a class="picture{kind}"{opening}>{picture}</a>'
        f"<p><b>{when}</b> <mark>{escape(event.label)}</mark><br>{length}{score}<br>"
        f"{escape(name)}{escape(f' · {event.part}') * bool(event.part)}</article>"
    )


def _inputs(
    recordings: Sequence[Recording], names: Mapping[str, str], failures: Mapping[str, str]
) -> Iterator[str]:
    if failures:
        yield '<h2 id="failed">Failed</h2><ul>'
        for name, cause in failures.items():
            text = escape(cause.removeprefix(f"{name}: "))
            yield f'<li><b class="bad">{escape(name)}</b>: {text}'
        yield "</ul>"
    yield '<div id="inputs">'
    for heading, is_busy in (("With no event", False), ("With events", True)):
        if own := [each for each in recordings if bool(each.events) == is_busy]:
            yield f"<h2>{heading}</h2><ul>"
            for name, report, events in own:
                text = escape(names[name])
                text = f'<a href="{link(report)}">{text}</a>' if report else text
                yield f"<li>{text}" + f": {_counted(len(events), 'event')}" * is_busy
            yield "</ul>"
    yield "</div>"


def _place(event: Entry) -> float:
    return (event.time - EPOCH).total_seconds() if event.time else event.seconds


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
