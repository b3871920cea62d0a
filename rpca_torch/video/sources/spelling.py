"""The date and time that a file's name or its path spells."""

import email.utils
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

EARLIEST = 1990
"""A clock that was never set says 1904, 1970 or 1980."""
_DATE = re.compile(
    r"(?<!\d)(?=((\d{4}|\d\d?)[-_./](\d\d?)[-_./](\d{4}|\d\d?)|\d{4}_\d{4}|\d{8}|\d{6}(?!\d)))"
)
"""Only looked ahead for, as a camera's number may look like the start of a date that follows."""
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?P<mark>[-_.:h ]?)(?P<minute>\d\d)(?:(?:(?P=mark)|m)(?P<second>\d\d)s?"
    r"(?:[-_.,]?(?P<milli>\d{3})(?!p\b)|[.,](?P<fraction>\d{1,6}))?)?(?!\d)"
    r"(?:[\s_-]?(?P<half>[ap])\.?\s?m(?![a-z])\.?)?",
    re.IGNORECASE,
)
_ZONE = re.compile(
    r"Z(?![^\W_])|[ _-]?(?P<name>UTC|GMT|[ECMP][SD]T)(?![A-Za-z])"
    r"(?P<shift>[-+]\d\d?(?:\D?[034][05])?(?!\d))?"
    r"|[ _]?(?P<offset>\+[01]\d(?:\D?[034][05])?|-(?:0[1-9]|1[01])\D?[03]0)(?![-_.:]?\d)"
)
"""A minus sign may as well be a hyphen before a count, so more is asked of it."""
_COUNTER = re.compile(r"([-_ ])(?![1-9]\d(?:\1\d\d){3})\d{1,4}\1(?=\d\d(\D?)\d\d\2\d\d(?!\d))")
"""Between a date and its time, unless it reads better as the hour of a time with hundredths."""
_FOLDERS = {
    r"/(\d\d)/[^/]+/(\d\d\.\d\d)$": r"/\1.\2Z",  # Frigate: 2026-03-04/22/door/05.30
    r"/(\d\d)/(\d\d)$": r"/\1.\2.00",  # Wyze: 20260304/22/05
}
"""Layouts with the hour in a folder, rewritten as a name that begins with the time."""
_UNIX_TIME = re.compile(r"(?<![^\W_])(1[3-9]\d{8})(\d{3})?(?![^\W_])")


class Sureness(IntEnum):
    GUESS = 0
    """Its date may be a time of day, so it counts only if the tags agree."""
    LIKELY = 1
    """It may be a count, or belong to another folder, so the tags come first."""
    PLAIN = 2


class Reading(NamedTuple):
    time: datetime
    """Without a zone if it is local."""
    origin: str
    sureness: Sureness = Sureness.PLAIN


def from_name(path: Path) -> list[Reading]:
    """The surest ways to read the first date that has a time after it, or else the path."""
    guesses: list[Reading] = []
    for readings in (*_dated(path.stem), _unix_time(path.stem), _in_folders(path)):
        if most := max((each.sureness for each in readings), default=Sureness.GUESS):
            return [each for each in readings if each.sureness == most]
        guesses = guesses or readings
    return guesses


def _dated(name: str) -> Iterator[list[Reading]]:
    """For each date in it."""
    zone = UTC if re.match(r"PXL_|(.*[\W_])?(GMT|UTC)[ _-]?\d{4}", name) else None
    position = 0
    while match := _DATE.search(name, position):
        day, rest, position = match[1], name[match.end(1) :], match.start() + 1
        joints = re.match(r" at |[-_T. ,]{0,3}", rest), _COUNTER.match(rest)
        texts = [rest[joint.end() :] for joint in joints if joint]
        after = _DATE.match(texts[0])
        if after and _is_date(after[1]) and not re.match(r"\d{9}(?!\d)", texts[0]):
            position = match.end(1)  # what follows is another date
        else:
            yield [r for text in texts for r in _readings(day, text, "the file's name", zone, rest)]


def _unix_time(name: str) -> list[Reading]:
    if not (found := _UNIX_TIME.search(name)):
        return []
    moment = datetime.fromtimestamp(float(f"{found[1]}.{found[2] or 0}"), UTC)
    return [Reading(moment, "the file's name, as Unix time")] * _has_come(moment.date())


def _in_folders(path: Path) -> list[Reading]:
    """The nearest folder that is just a date is the likeliest to be its own."""
    whole = path.absolute().with_name(path.stem).as_posix()
    for layout, rewritten in _FOLDERS.items():
        whole = re.sub(layout, rewritten, whole)
    folders, _, name = whole.rpartition("/")
    days = [m[1] for m in _DATE.finditer(folders) if _is_date(m[1]) and len([*_days(m[1])]) == 1]
    days = [day for day in days if f"/{day}/" in f"{folders}/"] or days
    if not days or not re.match(r"\d\d?\D", name):
        return []
    sureness = Sureness.PLAIN if len(set(days)) == 1 else Sureness.LIKELY
    found = _readings(days[-1], name, "the file's path", None, "/")
    return [each._replace(sureness=sureness) for each in found if each.sureness == Sureness.PLAIN]


def _readings(
    day: str, text: str, where: str, zone: tzinfo | None, joint: str
) -> Iterator[Reading]:
    """Of a date, and the time with which ``text`` begins. ``joint`` follows the date."""
    if not (found := _TIME.match(text)) or (len(found["hour"]) < 2 and not found["mark"]):
        return
    rest, (hour, minute, second) = text[found.end() :], (int(found[n] or 0) for n in (1, 3, 4))
    if (stated := _ZONE.match(rest)) and (found["second"] or stated[0][0] != "-"):
        zone, rest = _zone(stated), rest[stated.end() :]
    if not found["second"]:
        is_count = not found["mark"] and not hour and joint[:1].strip("T0123456789")
        height = re.match(r"[-_](\d{3,4})(?!\d)", rest) if not found["mark"] else None
        is_size = height and 1.2 < (100 * hour + minute) / max(1, int(height[1])) < 2.4
        if is_count or is_size or re.match(r"[A-Za-z×]|[.:]\d", rest):
            return
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    micro = int((found["milli"] or found["fraction"] or "").ljust(6, "0"))
    sureness = Sureness.PLAIN if found["second"] else Sureness.LIKELY
    for each in _days(day):
        with suppress(ValueError):
            moment = datetime(*each.timetuple()[:3], hour, minute, second, micro, zone)
            origin = where + ", in UTC" * (zone == UTC)
            yield Reading(moment, origin, Sureness.GUESS if _is_clock(day) else sureness)


def _is_clock(text: str) -> bool:
    return bool(re.fullmatch(r"([01]\d|2[0-3])\D?[0-5]\d\D?[0-5]\d", text))


def _is_date(text: str) -> bool:
    """Whether it can be nothing else."""
    return len(text) > 6 and not _is_clock(text) and any(_days(text))


def _days(text: str) -> Iterator[date]:
    """Each date that it may be. Unlike separators mean that it spans two things."""
    if len(set(re.findall(r"[-_.]", text))) > 1:
        return
    parts, digits = re.split(r"\D", text), re.sub(r"\D", "", text)
    cuts = [parts] if len(parts) == 3 else [re.findall("..", digits)]
    if len(parts) < 3 and len(digits) == 8:
        cuts = [[digits[:4], digits[4:6], digits[6:]], [digits[:2], digits[2:4], digits[4:]]]
    for first, middle, last in cuts:
        is_short = len(first + middle + last) == 6 and max(len(first), len(last)) == 2
        for year, month, day in (first, middle, last), (last, first, middle), (last, middle, first):
            with suppress(ValueError):
                found = date(int(year) + 2000 * is_short, int(month), int(day))
                if EARLIEST <= found.year < 2100 and (_has_come(found) or not is_short):
                    yield found


def _zone(stated: re.Match[str]) -> tzinfo | None:
    """None for an abbreviation of this computer's own."""
    name = stated["name"] or "UTC"
    if name.endswith(("ST", "DT")) and name in time.tzname:
        return None
    seconds = (email.utils.parsedate_tz(f"1 Jan 2000 00:00 {name}") or (0,))[-1] or 0
    if not seconds and (offset := stated["shift"] or stated["offset"]):
        digits = re.sub(r"\D", "", offset)
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        seconds = min(3600 * hours + 60 * minutes, 14 * 3600) * (-1 if offset[0] == "-" else 1)
    return timezone(timedelta(seconds=seconds))


def _has_come(day: date) -> bool:
    return day <= date.today() + timedelta(days=1)
