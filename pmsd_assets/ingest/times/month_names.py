"""Names of months and weekdays. English needs no data; other languages come from Babel's copy of the CLDR."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from pmsd_assets.ingest.times.layouts import plain, without_joining_words

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# Any beginning of a month's name counts, from this many letters.
_SHORTEST_NAME = 3
_ENGLISH = {
    name[:length]: month
    for month, name in enumerate(_MONTHS.split(), 1)
    for length in range(_SHORTEST_NAME, len(name) + 1)
}
# Tried without being asked for. All of Babel's languages take a second to load, and hold too many short words.
_LANGUAGES = (
    "en de de_AT fr es es_PE pt it nl ca gl eu ro sv da nb nn is fi et lv lt pl cs sk sl hr bs sr sr_Latn mk bg ru uk "
    "be hu el tr sq ga cy mt lb af sw id ms fil az kk ka hy he ar fa hi bn ja ko zh"
)
# Windows and SAP shorten März so; the CLDR does not.
_BEYOND_CLDR = {"de": {"mrz": 3, "maerz": 3}, "de_AT": {"jaenner": 1}}


class _MonthTable(NamedTuple):
    """The months of one language, by their names and by the beginnings of those."""

    whole: dict[str, set[int]]
    beginnings: dict[str, set[int]]


def month_meanings(names: list[str], language: str | None) -> dict[str, list[int]]:
    """The months that each name of a file may mean.

    Args:
        names: All month names of the file, as `plain` writes them.
        language: The file's language, if declared.

    Returns:
        By name, months from 1 to 12: none for an unknown name, and several if the languages that know most of
        the file's names disagree on it.
    """
    if not language and all(name in _ENGLISH for name in names):
        return {name: [_ENGLISH[name]] for name in names}
    languages = [language] if language else _LANGUAGES.split()
    tables = [_month_table(code) for code in languages]
    # How many of the file's names each language knows.
    known = []
    for table in tables:
        known.append(sum(name in table.whole or name in table.beginnings for name in names))
    likeliest = [table for table, count in zip(tables, known, strict=True) if count == max(known)]
    return {name: _months(name, likeliest) or _months(name, tables) or _misspelled(name) for name in names}


def is_weekday(word: str, language: str | None) -> bool:
    """Whether a word, as `plain` writes it, names a day of the week."""
    if word.startswith(_WEEKDAYS):
        return True
    return any(word in _weekday_names(code) for code in ([language] if language else _LANGUAGES.split()))


def _months(name: str, tables: list[_MonthTable]) -> list[int]:
    """A whole name goes first: mei is Dutch for May, and only the beginning of June in Irish."""
    whole = [month for table in tables for month in table.whole.get(name, ())]
    begun = [month for table in tables for month in table.beginnings.get(name, ())]
    return list(dict.fromkeys(whole or begun))


def _misspelled(name: str) -> list[int]:
    """A word that begins like an English month and is no longer than the longest, such as Febuary."""
    month = _ENGLISH.get(name[:_SHORTEST_NAME])
    return [month] if month and len(name) <= len("september") else []


@cache
def _month_table(language: str) -> _MonthTable:
    whole = {name: {month} for name, month in _BEYOND_CLDR.get(language, {}).items()}
    beginnings = defaultdict(set)
    for month, name in _cldr_names(language, "months", ("wide", "abbreviated")):
        whole.setdefault(name, set()).add(month)
        for length in range(_SHORTEST_NAME, len(name)):
            beginnings[name[:length]].add(month)
    return _MonthTable(whole, dict(beginnings))


@cache
def _weekday_names(language: str) -> set[str]:
    names = {name for _, name in _cldr_names(language, "days", ("wide", "abbreviated", "short"))}
    return names | {name[:_SHORTEST_NAME] for name in names} | {name.partition("-")[0] for name in names}


def _cldr_names(language: str, kind: str, widths: tuple[str, ...]) -> Iterator[tuple[int, str]]:
    """Each month's or weekday's number with its names, both as they stand in a date and alone."""
    from babel import Locale

    contexts = getattr(Locale.parse(language), kind)
    for context in ("format", "stand-alone"):
        for width in widths:
            for number, name in contexts[context][width].items():
                yield number, without_joining_words(plain(name)).rstrip(".")
