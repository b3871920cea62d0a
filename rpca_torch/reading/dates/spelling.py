"""The date and time that a file's name or its path spells."""

import glob
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from enum import IntEnum
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

EARLIEST = 1990
"""A clock that was never set says 1904, 1970 or 1980."""
_DATE = re.compile(
    r"(?<!\d)(?=((\d{4}|\d\d?)[-_./](\d\d?)[-_./](\d{4}|\d\d?)|\d{4}_\d{4}|\d{8}|\d{6}(?!\d)))"
)
"""Only looked ahead for, as a camera's number may look like the start of a date that follows."""
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?P<mark>[-_.:h ]?)(?P<minute>\d\d)"
    r"(?:(?:(?P=mark)|m)(?!(?<=\D)(?:\d{3,4}|\d{6,})(?!\d))(?P<second>\d\d)s?)?",
    re.IGNORECASE,
)
"""A longer number after the minutes' separator is a count or a year, and not the seconds."""
_FRACTION = re.compile(r"(?P<mark>[-_.,: ]?)(?P<digits>\d{1,12})(?!\d|p\b)")
_HALF_DAY = re.compile(r"[\s_-]?(?P<half>[ap])\.?\s?m(?![a-z])\.?", re.IGNORECASE)
_ZONE_HOURS = {
    **{"UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "HST": -10, "SAST": 2, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
"""East of Greenwich. Abbreviations that are also words, such as WEST, may name a camera."""
_ZONE = re.compile(
    rf"""
    (?P<bracket>[\s_.,-]{{0,3}}[(\[{{]\s?)?
    (?:
        (?:[Zz]|\ Z(?![-_ ]?\d))(?![^\W_])
      | [\s_.,-]{{0,3}}(?P<name>{"|".join(_ZONE_HOURS)}|utc|gmt)(?![A-Za-z])
        (?P<shift>(?:[ _]?[-+]|\ \+\ |(?(bracket)\ -\ |(?!)))\d\d?(?:\D?[034][05])?(?!\d))?
      | [ _]?(?P<offset>
            (?(bracket)[-+]\d\d?(?:\D?[034][05])?(?=\s?[)\]}}])
            | (?:\+[01]\d(?:\D?[034][05])?|-(?:0[1-9]|1[01])\D?[03]0)(?![-_.:]?\d))
        )
    )
    """,
    re.VERBOSE,
)
"""Outside brackets a minus sign may as well be a hyphen before a count, so more is asked of it."""
_LOOKALIKES = str.maketrans("\u2212\u2013\ua789\u2236\uff1a\uf03a", "--::::")
"""What stands for a minus sign, and for a colon where a file system forbids one."""
_WHOLE_TIME = re.compile(r"(?<![^\W_])T?(?=\d\d([-_.:]?)\d\d\1\d\d|\d\d?h\d\dm\d\d)")
"""Where a time with seconds may begin in a name that has no date."""
_TIME_GOES_ON = re.compile(r"Z|[-_]\d{6}(?!\d)|\+\d\d")
"""A zone or the time of the end, which no count has after it."""
_NEAR = timedelta(days=7)
"""Digits that spell a date this near to their folder's are that date, and no time."""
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
    name = path.stem.translate(_LOOKALIKES)
    for readings in (*_dated(name), _unix_time(name), _in_folders(path)):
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
    whole = path.absolute().with_name(path.stem).as_posix().translate(_LOOKALIKES)
    for layout, rewritten in _FOLDERS.items():
        whole = re.sub(layout, rewritten, whole)
    folders, _, name = whole.rpartition("/")
    days = [m[1] for m in _DATE.finditer(folders) if _is_date(m[1]) and len([*_days(m[1])]) == 1]
    days = [day for day in days if f"/{day}/" in f"{folders}/"] or days
    if not days:
        return []
    if re.match(r"\d\d?\D", name) and (found := _plain_readings(days[-1], name)):
        sureness = Sureness.PLAIN if len(set(days)) == 1 else Sureness.LIKELY
        return [each._replace(sureness=sureness) for each in found]
    start = _WHOLE_TIME.search(name)
    if start is None or any(_is_date(match[1]) for match in _DATE.finditer(name)):
        return []
    text = name[start.end() :]
    return [
        each._replace(sureness=Sureness.LIKELY)
        for each in _plain_readings(days[-1], text)
        if not _spells_day_near(text, each.time.date()) and not _is_count(path, start.end())
    ]


def _plain_readings(day: str, text: str) -> list[Reading]:
    """Of a folder's date, and the time with seconds with which ``text`` begins."""
    found = _readings(day, text, "the file's path", None, "/")
    return [each for each in found if each.sureness == Sureness.PLAIN]


def _spells_day_near(text: str, day: date) -> bool:
    spelt = _DATE.match(text)
    return spelt is not None and any(abs(each - day) <= _NEAR for each in _days(spelt[1]))


def _is_count(path: Path, place: int) -> bool:
    """Whether the six digits at this place in the file's name count the files.

    They do if the number before or after names a file too. They may if they begin with 00, or
    follow a word as in IMG_123456. Those are a time only if files that are named in the same way,
    in its folder or in another day's, have other hours.
    """
    path = path.absolute()
    before, digits, after = path.name[:place], path.name[place : place + 6], path.name[place + 6 :]
    if not digits.isdecimal():
        return False
    neighbours = (path.with_name(f"{before}{int(digits) + step:06}{after}") for step in (-1, 1))
    follows_word = re.search(r"[^\W\d_][\W_]+$", before) and not _TIME_GOES_ON.match(after)
    with suppress(OSError):
        if any(neighbour.exists() for neighbour in neighbours):
            return True
        if not follows_word and not digits.startswith("00"):
            return False
        others = (name[place : place + 6] for name in _names_alike(path))
        return not any(_is_clock(other) and other[:2] != digits[:2] for other in others)
    return True


def _names_alike(path: Path) -> Iterator[str]:
    """Those that differ from its own only in digits, as their folders do. Folders may be large, so
    none is listed further than it is asked."""
    pattern = _any_digits(path.name)
    for folder in path.parent.parent.glob(_any_digits(path.parent.name)):
        with suppress(OSError), os.scandir(folder) as entries:
            yield from (entry.name for entry in entries if fnmatch(entry.name, pattern))


def _any_digits(name: str) -> str:
    """A wildcard for the names that differ from this one only in their digits."""
    return re.sub(r"\d", "[0-9]", glob.escape(name))


def _readings(
    day: str, text: str, where: str, zone: tzinfo | None, joint: str
) -> Iterator[Reading]:
    """Of a date, and the time with which ``text`` begins. ``joint`` follows the date."""
    if not (found := _TIME.match(text)) or (len(found["hour"]) < 2 and not found["mark"]):
        return
    hour, minute, second = (int(found[name] or 0) for name in ("hour", "minute", "second"))
    micro, rest = _fraction(found) if found["second"] else (0, text[found.end() :])
    if rest[:1].isdigit() and found[0][-1].isdigit():
        return
    if half := _HALF_DAY.match(rest):
        rest = rest[half.end() :]
    stated = _ZONE.match(rest)
    if stated and (found["second"] or not (stated["offset"] and stated[0][0] == "-")):
        zone, rest = _zone(stated), rest[stated.end() :]
    elif found["second"] and (stated := _zone_after_end(rest, found["mark"])):
        zone = _zone(stated)
    if not found["second"]:
        is_count = not found["mark"] and not hour and joint[:1].strip("T0123456789")
        height = re.match(r"[-_](\d{3,4})(?!\d)", rest) if not found["mark"] else None
        is_size = height and 1.2 < (100 * hour + minute) / max(1, int(height[1])) < 2.4
        if is_count or is_size or re.match(r"[A-Za-z×]|[.:]\d", rest):
            return
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half["half"].lower() == "p")
    sureness = Sureness.PLAIN if found["second"] else Sureness.LIKELY
    for each in _days(day):
        with suppress(ValueError):
            moment = datetime(*each.timetuple()[:3], hour, minute, second, micro, zone)
            origin = where + ", in UTC" * (zone == UTC)
            yield Reading(moment, origin, Sureness.GUESS if _is_clock(day) else sureness)


def _fraction(clock: re.Match[str]) -> tuple[int, str]:
    """The microseconds that follow a time's seconds, and the text after them.

    Digits there may as well be a count, an offset or the time of the end. They are a fraction after
    a decimal mark, in the usual lengths, or if the time goes on after them with PM or a zone.
    """
    text = clock.string[clock.end() :]
    if not (found := _FRACTION.match(text)) or _ZONE.match(text):
        return 0, text
    digits, rest = found["digits"], text[found.end() :]
    is_end = bool(found["mark"]) and not clock["mark"] and _is_clock(digits)
    is_usual = len(digits) in (3, 6, 9) and found["mark"] != " "
    goes_on = _HALF_DAY.match(rest) or _ZONE.match(rest)
    if found["mark"] in (".", ",") or (not is_end and (is_usual or goes_on)):
        return int(digits[:6].ljust(6, "0")), rest
    return 0, text


def _zone_after_end(text: str, mark: str) -> re.Match[str] | None:
    """The zone that a start shares with the end that follows it, spelt with the same ``mark``."""
    end = re.match(r"[-_ ]{1,3}" + re.escape(mark).join([r"\d\d"] * 3), text)
    return _ZONE.match(text, end.end()) if end else None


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
    name = (stated["name"] or "UTC").upper()
    seconds = round(3600 * _ZONE_HOURS[name])
    if seconds and name in time.tzname:
        return None
    if not seconds and (offset := stated["shift"] or stated["offset"]):
        digits = re.sub(r"\D", "", offset)
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        seconds = min(3600 * hours + 60 * minutes, 14 * 3600) * (1 if "+" in offset else -1)
    return timezone(timedelta(seconds=seconds))


def _has_come(day: date) -> bool:
    return day <= date.today() + timedelta(days=1)
