"""Text to lengths of time."""

import re

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import DAY, HOUR, MINUTE, SECOND
from pmsd_assets.ingest.times.blanks import NO_VALUE
from pmsd_assets.ingest.times.layouts import plain
from pmsd_assets.ingest.times.samples import filled_sample, mostly

_MICROS = {"ms": SECOND // 1000, "s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}
_WORDS = {
    "ms": "ms msec msecs millis millisecond milliseconds millisekunden millisecondes milisegundos millisecondi",
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes seconden seg segundo segundos secondi "
    "sekunder sekundy sekund",
    "min": "m mn min mins minute minutes minuten minuut minuto minutos minuti minuter minutter minuty minut",
    "h": "h hr hrs hour hours std stunde stunden heure heures hora horas ora ore uur uren timmar timer godz godziny "
    "godzin",
    "d": "d day days tag tage tagen j jour jours dia dias giorno giorni gg dag dagen dagar dage dni",
    "w": "w wk wks week weeks woche wochen semaine semaines semana semanas settimana settimane weken",
}
_UNITS = {word: unit for unit, words in _WORDS.items() for word in words.split()}
# In a header these are units only in brackets or after "in": `Second reviewer`, `Tag`, `Timer`.
_EVERYDAY_WORDS = ("second", "seconde", "segundo", "tag", "dag", "timer", "ora", "hora", "m", "j")
_NUMBER = r"(?:\d[\d.,]*|[.,]\d+)"
_AMOUNT = re.compile(rf"({_NUMBER}) ?([a-z]+)(?:\(s\))?\.?(?:,? (?:and |und |et |y |e |en )?|,|(?=\d)|$)")
_CLOCK = re.compile(r"\+?(?:(\d+)[.: ](?=\d+:\d+:))?(\d+):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?")
# Years and months have no fixed length, so only zero of them is read.
_ISO = re.compile(
    rf"p(?=.*\d)(?:0y)?(?:0m)?(?:(?P<w>{_NUMBER})w)?(?:(?P<d>{_NUMBER})d)?"
    rf"(?:t(?:(?P<h>{_NUMBER})h)?(?:(?P<min>{_NUMBER})m)?(?:(?P<s>{_NUMBER})s)?)?"
)
# A workbook holds a duration as a time after its day zero, which is one of two dates.
_DAY_ZERO = re.compile(r"^1899-12-3[01][t ]")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# In microseconds; more would overflow when added to a time.
_LONGEST = 1000 * 365 * DAY
_LONGEST_TEXT = 80


def unit_in_name(column: str) -> str | None:
    """The unit that a header such as `Duration (min)` or `DurationSeconds` names: ms, s, min, h or d."""
    name = plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", column))
    # A format, as in `hh:mm`, and a plural, as in `Assignee(s)` or `Version/s`, are no units.
    name = re.sub(r"\b[hms]+(?::[hms]+)+", " ", name)
    name = re.sub(r"(?<=[a-z])(?<!duration)(?<!time)(?<!dauer)(?<!duree)(?<!zeit)(?:\(s\)|/s\b)", "s", name)
    marked = re.findall(r"(?:[(\[]|(?<![a-z])(?:in|en|em)[ _])\s*([a-z]+)", name)
    words = re.findall("[a-z]+", name)
    # At the start of a header, min is the minimum, and one letter is a prefix.
    last = [word for word in words[-1:] if word not in _EVERYDAY_WORDS]
    others = [word for word in words[:-1] if len(word) > len("min") and word not in _EVERYDAY_WORDS]
    glued = re.findall(r"(?:duration|time|dauer|zeit)(ms|secs?|seconds|mins?|minutes|hours|days)$", name)
    likeliest_first = [*marked, *last, *others, *glued]
    unit = next((_UNITS[word] for word in likeliest_first if word in _UNITS), None)
    return None if unit == "w" else unit


def looks_like_spelled_durations(values: pd.Series) -> bool:
    """Whether the first 100 filled values of raw text carry their unit, as `1:30:00`, `PT1H30M` and `90 min` do."""
    sample = [value for value in filled_sample(values, NO_VALUE) if value != "0"]
    return mostly(sample, lambda value: len(value) <= _LONGEST_TEXT and _spelled(plain(value), None, ".,") is not None)


def parse_durations(text: pd.Series, unit: str | None, decimal: str | None) -> pd.Series:
    """Read a column of durations.

    Args:
        text: The column as raw text.
        unit: The unit of bare numbers: ms, s, min, h or d. With min or s, `1:30` is minutes and seconds,
            and otherwise hours and minutes.
        decimal: The decimal mark, or None to take it from the column. `1,500` is unreadable if nothing settles it.

    Returns:
        timedelta64[us] with the index of `text`; NaT where a value is blank, negative or unreadable.
    """
    codes, distinct = pd.factorize(text.astype("str").fillna(""))
    values = [plain(value) if len(value) <= _LONGEST_TEXT else "" for value in distinct.tolist()]
    mark = decimal or _decimal_mark(values)
    lengths = [_length(value, unit, mark) for value in values]
    whole = [round(length) if length is not None and length <= _LONGEST else "NaT" for length in lengths]
    return pd.Series(np.array(whole, "timedelta64[us]")[codes], text.index)


def _decimal_mark(values: list[str]) -> str:
    """The only mark under which all the column's numbers are valid; empty if both are, or neither."""
    numbers = {number for value in values if ":" not in value for number in re.findall(r"[\d.,]*\d", value)}
    numbers = {number for number in numbers if _number(number, ".,") is not None}
    marks = [mark for mark in ".," if all(_number(number, mark) is not None for number in numbers)]
    return marks[0] if len(marks) == 1 else ""


def _number(text: str, marks: str) -> float | None:
    """The number under the first of the decimal marks that fits. With none given, under the only one that does."""
    if not marks and _THOUSANDS_OR_DECIMALS.fullmatch(text):
        return None
    for mark in marks or ".,":
        group = "[, ']" if mark == "." else "[. ']"
        whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
        if re.fullmatch(rf"\+?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d\d?)?", text):
            return float(re.sub(group, "", text).replace(",", "."))
    return None


def _length(text: str, unit: str | None, marks: str) -> float | None:
    """In microseconds."""
    number = _number(text, marks)
    if number is None:
        return _spelled(text, unit, marks)
    return number * _MICROS[unit] if unit else None


def _spelled(text: str, unit: str | None, marks: str) -> float | None:
    """The microseconds of a value that carries its unit."""
    if match := _ISO.fullmatch(text):
        return _total([(_number(number, ".,"), name) for name, number in match.groupdict().items() if number])
    rest = _DAY_ZERO.sub("", text)
    amounts: list[tuple[float | None, str]] = []
    while (match := _AMOUNT.match(rest)) and match[2] in _UNITS:
        amounts.append((_number(match[1], marks), _UNITS[match[2]]))
        rest = rest[match.end() :]
    if match := _CLOCK.fullmatch(rest):
        days, first, second, third = match.groups()
        in_minutes = unit in ("min", "s") and not third and not amounts
        units = ("d", "min", "s", "s") if in_minutes else ("d", "h", "min", "s")
        numbers = (days, first, second, third)
        amounts += [(float(part.replace(",", ".")), name) for part, name in zip(numbers, units, strict=True) if part]
    elif amounts and amounts[-1][1] == "h" and re.fullmatch(r"[0-5]\d", rest):
        amounts.append((float(rest), "min"))
    elif rest:
        return None
    return _total(amounts)


def _total(amounts: list[tuple[float | None, str]]) -> float | None:
    lengths = [number * _MICROS[unit] for number, unit in amounts if number is not None]
    return sum(lengths) if amounts and len(lengths) == len(amounts) else None
