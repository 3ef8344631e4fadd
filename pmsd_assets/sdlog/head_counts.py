"""Which variable counts the people, where a roster, an outside series or a ready SD-log gives one."""

from collections.abc import Iterable

from pmsd_assets.ingest.layout.role_words import plain

ROSTER = "people_on_roster"
_WORDS = "people staff headcount heads fte ftes agents employees workers caseworkers teamsize"


def head_count_among(names: Iterable[str]) -> str:
    """The roster's variable, or else the first whose name means people; '' if none does."""
    names = list(names)
    if ROSTER in names:
        return ROSTER
    return next((name for name in names if plain(name) in _WORDS.split()), "")
