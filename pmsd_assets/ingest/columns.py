"""Columns by the names that users and exports give them."""

from collections.abc import Iterable

from pmsd_assets.errors import InputError, suggest
from pmsd_assets.ingest.formats.table import PROVENANCE, IsKnownName
from pmsd_assets.ingest.layout.role_words import USUAL_NAMES, hints, other_words, plain

_SD_LOG_NAMES = {"stepstart", "arrivalrate", "finishrate"}
_HEADER_MEANINGS = ("case", "id", "activity", "status", "opened", "closed", "start", "when", "resource")
_LONGEST_HINTED_NAME = 40


def known_name_test(own_names: Iterable[str]) -> IsKnownName:
    """A test of whether a cell is a usual column name or one of `own_names`. Readers find the header by it."""
    usual = {name for tiers in USUAL_NAMES.values() for tier in tiers for name in tier.split()}
    known = usual | _SD_LOG_NAMES | set(map(plain, own_names))

    def is_hinted(cell: str) -> bool:
        if len(cell) > _LONGEST_HINTED_NAME:
            return False
        if any(mark.isdigit() or mark in ",;\t|" for mark in cell):
            return False
        return hints(cell, *_HEADER_MEANINGS) and not other_words(cell, *_HEADER_MEANINGS)

    return lambda cell: plain(cell) in known or is_hinted(cell)


def find_column(name: str, among: Iterable[str], place: str, key: str) -> str:
    """The column that the user means, whatever its letter case and spacing.

    Args:
        name: The column as the user wrote it.
        among: The table's column names.
        place: The table, for the error message.
        key: The study-file key that holds `name`, for the error message.

    Returns:
        The column as the table spells it.

    Raises:
        InputError: No column matches, or several do.
    """
    columns = [column for column in among if column not in PROVENANCE]
    if name in columns:
        return name
    matches = [column for column in columns if plain(column) == plain(name)]
    if len(matches) != 1:
        raise InputError(place, f"has no column {name!r}, which {key} names", suggest(name, columns))
    return matches[0]
