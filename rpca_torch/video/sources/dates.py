"""When a recording began, from its name or else from its tags."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from .source import Start, Warn

_EARLIEST = datetime(1990, 1, 1)
"""A clock that was never set says 1904, 1970 or 1980."""
_AT = r"(?:[-_T. ,]{0,3}| at )"
_TIME = (
    r"(?:(?P<packed>\d{6})(?P<milli>\d{3})?"
    r"|(?P<hour>\d\d?)[-_.:h ](?P<minute>\d\d)(?:[-_.:m ](?P<second>\d\d)s?)?"
    r"|(?!(?<![\dT])00)(?P<short>\d{4}))(?!\d)(?:\.(?P<fraction>\d{3,6})(?!\d))?"
    r"(?:[\s_-]?(?P<half>[AaPp][Mm])(?![A-Za-z]))?(?P<utc>(?:Z|[ _-]?UTC)(?![A-Za-z+]))?"
)
"""After a separator, four digits such as 0001 are more likely a count than a time."""
_YEAR = r"(?:19|20)\d\d"
_YEAR_FIRST = rf"(?<!\d)(?P<year>{_YEAR})[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)"
_SPELLINGS = [
    re.compile(rf"{_YEAR_FIRST}{_AT}{_TIME}"),
    re.compile(
        rf"(?<!\d)(?P<year>{_YEAR})[-_.](?P<month>\d\d?)[-_.](?P<day>\d\d?)(?!\d){_AT}{_TIME}"
    ),
    re.compile(rf"(?<!\d)(?P<a>\d\d?)[-_.](?P<b>\d\d?)[-_.](?P<year>{_YEAR}){_AT}{_TIME}"),
    re.compile(rf"(?<!\d)(?P<a>\d\d)(?P<b>\d\d)(?P<year>{_YEAR}){_AT}(?!\d{{4}}(?!\d)){_TIME}"),
    re.compile(
        rf"(?<!\d)(?P<a>\d\d)[-.]?(?P<b>\d\d)[-.]?(?P<c>\d\d)[-_T ](?!\d{{4}}(?!\d)){_TIME}"
    ),
]
_IN_FOLDERS = [
    # Frigate, in UTC: 2026-03-04/22/door/05.30.mp4
    rf"{_YEAR_FIRST}/(?P<hour>\d\d)/[^/]+/(?P<minute>\d\d)\.(?P<second>\d\d)(?P<utc>)$",
    # Wyze: 20260304/22/05.mp4
    rf"{_YEAR_FIRST}/(?P<hour>\d\d)/(?P<minute>\d\d)$",
    # Dahua and others: 2026-03-04/001/dav/22/22.05.30-22.06.30[M][0@0][0].dav
    rf"{_YEAR_FIRST}/(?:[^/]+/){{0,3}}(?P<hour>\d\d)([-_.:])(?P<minute>\d\d)\5(?P<second>\d\d)(?!\d)[^/]*$",
]
_UNIX_TIME = re.compile(r"(?<![^\W_])(1[3-9]\d{8})(\d{3})?(?![^\W_])")
_LOCAL_AS_UTC = {"GoPro": re.compile("GoPro"), "Nikon": re.compile(r"niko\b|NIKON")}
"""How the tags give away a camera that knows no time zone."""


def find_start(path: Path, tags: Mapping[str, str], duration: float, warn: Warn) -> Start | None:
    """The name comes first. Where it can be read in two ways, only the tags can decide."""
    named, tagged = _from_name(path), _from_tags(tags, duration)
    if len(named) < 2:
        return named[0] if named else tagged
    agreed = [one for one in named if tagged and abs(one.time - tagged.time) < timedelta(hours=15)]
    if len(agreed) == 1:
        return agreed[0]
    days = " or ".join(str(one.time.date()) for one in named)
    warn(f"the date in its name may be {days}, so no time of day is given; put the year first")
    return None


def _from_name(path: Path) -> list[Start]:
    """Each way to read the first spelling that gives a date at all."""
    whole = path.absolute().with_name(path.stem).as_posix()
    matches = [match for spelling in _SPELLINGS for match in _everywhere(spelling, path.stem)]
    matches += filter(None, (re.search(layout, whole) for layout in _IN_FOLDERS))
    for match in sorted(matches, key=lambda match: "year" not in match.groupdict()):
        parts = {name: text for name, text in match.groupdict().items() if text is not None}
        if times := sorted(set(_readings(parts))):
            where = "the file's name" if match.string == path.stem else "the file's path"
            if "utc" in parts or path.name.startswith("PXL_"):  # as a Pixel phone names them
                return [Start(_local(t.replace(tzinfo=UTC)), f"{where}, in UTC") for t in times]
            return [Start(each, where) for each in times]
    if unix := _UNIX_TIME.search(path.stem):
        moment = datetime.fromtimestamp(float(f"{unix[1]}.{unix[2] or 0}"))
        return [Start(moment, "the file's name, as Unix time")] * _has_come(moment.date())
    return []


def _everywhere(spelling: re.Pattern[str], text: str) -> Iterator[re.Match[str]]:
    """Also the matches that overlap, as a camera's number may look like the start of a date."""
    return filter(None, (spelling.match(text, place) for place in range(len(text))))


def _readings(parts: dict[str, str]) -> Iterator[datetime]:
    if digits := parts.get("packed") or parts.get("short"):
        parts = parts | {"hour": digits[:2], "minute": digits[2:4], "second": digits[4:] or "0"}
    hour, minute, second, year, month, day, a, b, c = (
        int(parts.get(name, 0))
        for name in ("hour", "minute", "second", "year", "month", "day", "a", "b", "c")
    )
    if "half" in parts and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    micro = int((parts.get("milli") or parts.get("fraction", "")).ljust(6, "0"))
    orders = [(year, month, day)] if "day" in parts else [(year, a, b), (year, b, a)]
    if "c" in parts:
        orders = [(2000 + a, b, c), (2000 + c, a, b), (2000 + c, b, a)]
    for order in orders:
        with suppress(ValueError):
            moment = datetime.combine(date(*order), time(hour, minute, second, micro))
            if moment >= _EARLIEST and ("c" not in parts or _has_come(moment.date())):
                yield moment


def _from_tags(tags: Mapping[str, str], duration: float) -> Start | None:
    if zoned := _parse(tags.get("com.apple.quicktime.creationdate")):
        return Start(zoned.replace(tzinfo=None), "the tag com.apple.quicktime.creationdate")
    if (stated := _parse(tags.get("creation_time"))) is None:
        return None
    text = " ".join(tags.values())
    maker = next((name for name, sign in _LOCAL_AS_UTC.items() if sign.search(text)), None)
    if maker or stated.tzinfo is None:
        how = f", as {maker} writes it" if maker else ""
        return Start(stated.replace(tzinfo=None), f"the tag creation_time, in local time{how}")
    if any(name.startswith("com.android.") for name in tags):
        began = _local(stated - timedelta(seconds=duration))
        return Start(began, "the tag creation_time, in UTC, which on Android is the end")
    return Start(_local(stated), "the tag creation_time, in UTC")


def _parse(text: str | None) -> datetime | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat((text or "").strip())
        return moment if _EARLIEST.year <= moment.year < 2100 else None
    return None


def _local(moment: datetime) -> datetime:
    return moment.astimezone().replace(tzinfo=None)


def _has_come(day: date) -> bool:
    return day <= date.today() + timedelta(days=1)
