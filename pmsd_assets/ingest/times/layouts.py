"""Where the fields stand in a spelled time.

A time's shape is its text with every digit written as 9. A million times have few shapes, so each is studied once.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# The date's fields are a, b and c, in an order yet unknown.
DIGIT_FIELDS = ("a", "b", "c", "hour", "minute", "second", "fraction", "zone_hour", "zone_minute")
# No time is longer, with its weekday and the name of its zone.
LONGEST_TIME = 120
_CACHED_SHAPES = 4096

_LETTER = r"[^\x00-`{-\x7f]"
_NAME = rf"{_LETTER}{{3,}}"
_ORDINAL = r"(?:st|nd|rd|th|er|o|\xb0)?"
_WEEKDAY = rf"(?:(?P<weekday>{_LETTER}+(?:-{_LETTER}+)?)\.?,? )?"
# Beside a month's name the separator may be missing, as in 15JAN2024.
_GAP = rf"\.?[-/., ] ?|(?<={_LETTER})(?=9)|(?<=9)(?={_NAME})"
_DAY_AND_MONTH = rf"(?P<a>9{{1,4}}|{_NAME}){_ORDINAL}(?P<separator>{_GAP})(?P<b>99?|{_NAME}){_ORDINAL}"
# In `Jan 15 13:15:00`, which has no year, 13 is the hour.
_DATE = rf"{_DAY_AND_MONTH}(?:{_GAP})(?!(?<= )99?:)(?P<c>9{{1,4}})(?!9){_ORDINAL}\.?"
_LATE_WEEKDAY = rf"(?:,? ?\(?(?P<late_weekday>{_LETTER}{{2,}}|(?<=\(){_LETTER})\)?(?=,? (?:[ap]m )?9|$))??"
_CLOCK = (
    r"(?:(?P<early_half>[ap])m ?)?(?P<hour>99?)"
    r"(?:(?:[:.]| ?h ?|-(?=99-99))(?P<minute>99|(?<=:)9(?!9))"
    r"(?:[:.m-](?P<second>99|(?<=:)9(?!9))(?:[.,:](?P<fraction>9+))?s?)?|h|(?= ?[ap]m))"
    r"(?: ?(?P<half>[ap])(?:m(?![a-y])|$))?"
)
_DIGIT_CLOCK = r"(?P<hour>99)(?P<minute>99)(?:(?P<second>99)(?:\.?(?P<fraction>(?<=\.)9+|999))?)?"
_ZONE_NAME = r"[a-z]+(?:/[a-z_-]+){1,2}|[a-z]{1,6}"
# After an offset, the name of a zone adds nothing.
_ZONE = (
    r"(?:,? ?\(?(?:(?P<posix>etc/gmt)|z|utc?|gmt)? ?(?P<sign>[+-])(?P<zone_hour>99?):?(?P<zone_minute>99)?(?::99)?\)?"
    rf"(?: ?(?:{_ZONE_NAME}|\[[^\]]+\]|\(.+\)))?"
    rf"|,? ?[\[(]?(?P<zone>{_ZONE_NAME})[\])]?(?:\[[^\]]+\]|(?<=[a-z]) (?:[a-z]{{2,4}}t|(?<=z )utc))?)?"
)
_PATTERNS = (
    rf"{_WEEKDAY}{_DATE}{_LATE_WEEKDAY}(?:(?:t|[ :,_|-]+){_CLOCK}{_ZONE})?",
    rf"{_WEEKDAY}{_DATE}[t ]{_DIGIT_CLOCK}{_ZONE}",
    # As ctime and Java write it: Mon Jan 15 13:15:00 CET 2024.
    rf"{_WEEKDAY}{_DAY_AND_MONTH},? {_CLOCK}{_ZONE} (?P<c>9999)",
    rf"{_CLOCK}{_ZONE}?[ ,|-]+{_WEEKDAY}{_DATE}",
)
# Words that join the fields, without accents: "15 de enero de 2024 a las 13:15".
_JOINING_WORDS = re.compile(
    r"(?<![^ ,])(?:(?:@|at|on|of|the|um|den|der|a|as|las?|les|le|el|del?|alle|ore|om|op|klo?|o|v|godz|ora|saat"
    r"|\u0432|\u043e)\.? |d['\u2019])"
)
# Words for "o'clock" and "year".
_TRAILING_WORDS = re.compile(
    r"(?<=9)(?: ?(?:uhr|uur|hrs?|hs|horas|o'clock|r|roku|\u0433|\u0440|\u0433\u043e\u0434\u0430)"
    r"|(?<=9[:.]99) ?h| h(?! 9))\.?(?![^ ,])"
)
_HALF = re.compile(r"(?<=9) ?([ap])\.? ?m\.?(?![a-z])")
_EAST_ASIAN = (
    (r"(9+) ?[年년] ?(9+) ?[月월] ?(9+) ?[日일号]", r"\1-\2-\3 "),
    (r"上午|午前|오전", " am "),
    (r"下午|午後|오후", " pm "),
    (r"(9+) ?[時时点點시] ?(9+) ?[分분] ?(9+) ?[秒초]", r"\1:\2:\3"),
    (r"(9+) ?[時时点點시] ?(9+) ?[分분]?", r"\1:\2"),
    (r"(9+) ?[時时点點시]", r"\1h"),
)
# Letters that Unicode does not take apart into a plain letter and an accent, and the minus sign.
_PLAIN_LETTERS = str.maketrans("\u0131\u0142\xf8\u0111\u2212\u2013", "ilod--")


class Layout(NamedTuple):
    """The fields of one shape. Words are in lower case and without accents, and empty where there is none."""

    digits: tuple[tuple[int, int], ...] = ((0, 0),) * len(DIGIT_FIELDS)
    """For each of `DIGIT_FIELDS`, how many digits stand before it, and how many it has."""
    month_name: str = ""
    month_field: str = ""
    weekday: str = ""
    separator: str = ""
    half: str = ""
    offset_sign: int = 0
    zone: str = ""
    marks_year_first: bool = False


NO_LAYOUT = Layout()


def plain(text: str) -> str:
    """The text in lower case, without accents, and with single spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFD", text.casefold())
        kept = (char for char in letters if not unicodedata.combining(char) and unicodedata.category(char) != "Cf")
        text = unicodedata.normalize("NFC", "".join(kept)).translate(_PLAIN_LETTERS)
    return " ".join(text.lower().split())


def without_joining_words(text: str) -> str:
    """`15 de enero` as `15 enero`."""
    return _JOINING_WORDS.sub("", text)


@lru_cache(_CACHED_SHAPES)
def layout_of(shape: str) -> Layout:
    """The layout of a shape such as `Jan 99, 9999 @ 99:99`; `NO_LAYOUT` if it is not a date's."""
    if len(shape) > LONGEST_TIME or shape.count("9") < len("DYY"):
        return NO_LAYOUT
    text = _tidied(shape)
    for pattern in _PATTERNS:
        if match := re.fullmatch(pattern, text):
            return _layout(match, marks_year_first=bool(re.search("[年년]", shape)))
    return NO_LAYOUT


def is_clock_shape(shape: str) -> bool:
    """Whether the shape is that of a time of day with separators and no date."""
    match = re.fullmatch(_CLOCK + _ZONE, _tidied(shape))
    return bool(match and (match["zone"] or "z").endswith(("z", "t", "utc")))


def _tidied(shape: str) -> str:
    text = plain(shape)
    if not text.isascii():
        for pattern, replacement in _EAST_ASIAN:
            text = re.sub(pattern, replacement, text)
    text = _HALF.sub(r" \1m", text)
    text = without_joining_words(_TRAILING_WORDS.sub("", text))
    return " ".join(text.split())


def _layout(match: re.Match[str], marks_year_first: bool) -> Layout:
    found = {name: text or "" for name, text in match.groupdict().items()}
    named = [field for field in "ab" if "9" not in found[field]]
    if len(named) > 1:
        return NO_LAYOUT

    def digits_of(field: str) -> tuple[int, int]:
        """How many digits stand before the field, and how many in it. The text has a 9 for each digit."""
        if not found.get(field):
            return 0, 0
        before = match.string.count("9", 0, match.start(field))
        return before, found[field].count("9")

    digits = tuple(map(digits_of, DIGIT_FIELDS))
    sign = {"+": 1, "-": -1, "": 0}[found["sign"]]
    return Layout(
        digits,
        month_name=found[named[0]] if named else "",
        month_field=named[0] if named else "",
        weekday=found["weekday"] or found.get("late_weekday", ""),
        separator=found["separator"].strip(),
        half=found.get("half") or found.get("early_half", ""),
        # Etc/GMT-1 lies east of Greenwich.
        offset_sign=-sign if found["posix"] else sign,
        zone=found["zone"],
        marks_year_first=marks_year_first,
    )
