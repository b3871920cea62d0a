"""When a recording began, from its name or else from its tags."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path

from ..source import Start, Warn
from .spelling import EARLIEST, Reading, Sureness, from_name

_SLACK_SECONDS = 120


def find_start(
    path: Path, tags: Mapping[str, str], duration: float, warn: Warn, rate: Fraction = Fraction(25)
) -> Start | None:
    """The name comes first. Where it can be read in several ways, only the tags can decide."""
    named, tagged = sorted(set(from_name(path)), key=str), _from_tags(tags, duration, rate)
    slack = duration + _SLACK_SECONDS
    agreed = [each for each in named if tagged and _apart(each.time, tagged.time) < slack]
    is_guess = any(each.sureness is Sureness.GUESS for each in named)
    if not agreed and (is_guess or len(named) > 1):  # a camera may call its own time UTC
        agreed = [each for each in named if tagged and _apart(each.time, tagged.time) < 15 * 3600]
    if is_guess and (tagged or len(named) == 1):
        named = []
    if len(named := agreed or named) > 1:
        days = dict.fromkeys(_text(each.time).split()[0] for each in named)
        times = " or ".join(days if len(days) > 1 else (_text(each.time) for each in named))
        warn(f"its name may mean {times}, so no time of day is given; see the manual on inputs")
        return None
    is_plain = named and named[0].sureness is Sureness.PLAIN
    chosen = named[0] if named and (agreed or is_plain or not tagged) else tagged
    if named and tagged and chosen and _apart(named[0].time, tagged.time) >= slack:
        says = f"its name says {_text(named[0].time)} and its tags {_text(tagged.time)}"
        warn(f"{says}; the time was taken from {chosen.origin}")
    return chosen and _placed(chosen, tagged, path, slack)


def _placed(reading: Reading, tagged: Reading | None, path: Path, slack: float) -> Start:
    """In the hour that comes twice, the tags or the time of the file's last change tell which."""
    if reading.time.tzinfo is not None:
        zone = reading.time.tzinfo if "apple" in reading.origin else None
        return Start(reading.time.timestamp(), reading.origin, zone)
    start = Start.local(reading.time, reading.origin)
    if start.or_later is None:
        return start
    signs = [tagged.time.timestamp()] if tagged and tagged.time.tzinfo else []
    with suppress(OSError):
        signs.append(path.stat().st_mtime)
    near = [
        at for sign in signs for at in (start.instant, start.or_later) if abs(sign - at) < slack
    ]
    return start._replace(instant=near[0], or_later=None) if near else start


def _from_tags(tags: Mapping[str, str], duration: float, rate: Fraction) -> Reading | None:
    if zoned := _parse(tags.get("com.apple.quicktime.creationdate")):
        return Reading(zoned, "the tag com.apple.quicktime.creationdate")
    if (stated := _parse(tags.get("creation_time"))) is None:
        return None
    text, local = " ".join(tags.values()), stated.replace(tzinfo=None)
    if "GoPro" in text and (seconds := _timecode(tags.get("timecode", ""), rate)):
        # Each chapter has the first one's creation_time, which only newer cameras give in UTC.
        near = local, stated.astimezone().replace(tzinfo=None)
        midnight = datetime.combine(local.date(), datetime.min.time())
        days = (midnight + timedelta(days, seconds) for days in (-1, 0, 1))
        return Reading(
            min(days, key=lambda day: sum(abs(day - n).total_seconds() for n in near)),
            "the tag timecode",
        )
    if stated.tzinfo is None or re.search(r"GoPro|niko\b|NIKON", text):
        return Reading(local, "the tag creation_time, in local time")
    if any(name.startswith("com.android.") for name in tags):
        began = stated - timedelta(seconds=duration)
        return Reading(began, "the tag creation_time, in UTC, which on Android is the end")
    return Reading(stated, "the tag creation_time, in UTC")


def _timecode(text: str, rate: Fraction) -> float:
    """The seconds since midnight, or 0 if it is not set.

    Unless it drops frames, it runs slow at a rate such as 29.97.
    """
    if not (found := re.fullmatch(r"(\d\d):(\d\d):(\d\d)([:;.])(\d+)", text)):
        return 0
    seconds = 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3]) + int(found[5]) / rate
    return float(
        seconds * (Fraction(1001, 1000) if (found[4], rate.denominator) == (":", 1001) else 1)
    )


def _parse(text: str | None) -> datetime | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat((text or "").strip())
        return moment if EARLIEST <= moment.year < 2100 else None
    return None


def _apart(first: datetime, second: datetime) -> float:
    """In seconds, as instants or by what their clocks show, whichever is less."""
    shown = abs(first.replace(tzinfo=None) - second.replace(tzinfo=None)).total_seconds()
    return min(
        shown, *(abs(first.replace(fold=n).timestamp() - second.timestamp()) for n in (0, 1))
    )


def _text(moment: datetime) -> str:
    return f"{moment.astimezone() if moment.tzinfo else moment:%Y-%m-%d %H:%M:%S}"
