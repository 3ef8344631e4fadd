"""Text to identifiers and numbers."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.compression import without_compressed_suffix
from pmsd_assets.ingest.formats.known_formats import TYPED_SUFFIXES
from pmsd_assets.ingest.formats.table import file_of

NO_NUMBER = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
# Most columns show at once that they hold words.
_FIRST_VALUES = 5
_THOUSANDS_OR_DECIMALS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def by_distinct(text: pd.Series, convert: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Convert each distinct value once; logs repeat them many times."""
    codes, distinct = pd.factorize(text, use_na_sentinel=False)
    converted = convert(pd.Series(distinct))
    return text if converted.equals(pd.Series(distinct)) else converted.take(codes).set_axis(text.index)


def identifiers(text: pd.Series) -> pd.Series:
    """Trimmed text in one Unicode form, null where blank. `NA`, `null` and `007` stay as they are."""
    # Most columns are plain letters and digits, which needs no look at each value.
    if text.dtype == "str" and all(map(_is_tidy, _arrow_chunks(text))):
        return text
    return by_distinct(text, _tidied)


def _arrow_chunks(text: pd.Series) -> list[pa.Array]:
    column = pa.table({"": text})[0]
    return list(column.cast(pa.large_string()).chunks)


def _is_tidy(text: pa.Array) -> bool:
    """Whether all values are ASCII, and none is empty, or begins or ends with a blank or a control character."""
    _, offsets, letters = text.buffers()
    bounds = np.frombuffer(offsets, "int64")[text.offset : text.offset + len(text) + 1]
    codes = np.frombuffer(letters or b"", "uint8")
    is_filled = np.diff(bounds) > 0
    first_letters = codes[bounds[:-1][is_filled]]
    last_letters = codes[bounds[1:][is_filled] - 1]
    is_trimmed = (first_letters > ord(" ")).all() and (last_letters > ord(" ")).all()
    is_ascii = codes[bounds[0] : bounds[-1]].max(initial=0) < ord("\x7f")
    none_is_empty = is_filled.sum() == len(text) - text.null_count
    return bool(is_ascii and none_is_empty and is_trimmed)


def _tidied(text: pd.Series) -> pd.Series:
    trimmed = text.str.strip()
    foreign = trimmed[trimmed.str.contains(r"[^\x00-\x7f]")].unique()
    normal = {value: unicodedata.normalize("NFC", value).replace("\xa0", " ") for value in foreign}
    if any(value != changed for value, changed in normal.items()):
        trimmed = trimmed.map(normal).fillna(trimmed).astype("str")
    return trimmed.mask(trimmed == "")


def without_float_suffix(text: pd.Series) -> pd.Series:
    """`10861.0` as `10861`: exporters write whole numbers so when their column has blanks."""
    if not text.str.contains(".0", regex=False).any():
        return text
    return by_distinct(text, lambda names: names.str.replace(r"^(\d+)\.0+$", r"\1", regex=True))


def decimal_mark(file: str, declared: str | None) -> str | None:
    """Formats that store numbers as numbers leave no doubt."""
    is_typed = file == "the frame" or without_compressed_suffix(file_of(file)).lower().endswith(TYPED_SUFFIXES)
    return "." if is_typed else declared


def numbers(text: pd.Series, decimal: str | None) -> pd.Series | None:
    """Read a column as numbers, if it holds nothing else.

    Args:
        text: The column. Words such as `n/a` count as blank.
        decimal: The decimal mark, or None to detect it.

    Returns:
        Floats with the index of `text`. None if it holds text or codes such as 007, or if values like 1,234
        leave the decimal mark open.
    """
    if any(
        re.search(r"[a-df-z]{2}", value) and value.strip() not in NO_NUMBER
        for value in text.head(_FIRST_VALUES).dropna().str.lower()
    ):
        return None
    codes, distinct = pd.factorize(text)
    values = pd.Series(distinct).str.strip()
    values = values[~values.str.lower().isin(NO_NUMBER)]
    marks = [mark for mark in decimal or ".," if fits_decimal_mark(values, mark).all()]
    is_ambiguous = len(marks) > 1 and values.str.fullmatch(_THOUSANDS_OR_DECIMALS).any()
    if not marks or is_ambiguous:
        return None
    bare = values.str.replace(f"[{_group_marks(marks[0])}]", "", regex=True).str.replace(",", ".")
    return bare.astype("float64").reindex(codes).set_axis(text.index)


def require_numbers(file: str, rows: pd.DataFrame, column: str, lines: pd.Series, decimal: str | None) -> pd.Series:
    """As `numbers`, for a column that must hold them.

    Args:
        file: The file's name.
        rows: Its rows as text.
        column: The column to read.
        lines: The line of each row in the file.
        decimal: The decimal mark that the study declares, if any.

    Returns:
        Floats with the index of `rows`.

    Raises:
        InputError: A value is no number, or is ambiguous. The first one is named, with its line.
    """
    parsed = numbers(rows[column], decimal_mark(file, decimal))
    if parsed is not None:
        return parsed
    values = rows[column].dropna().str.strip()
    fits = values.str.lower().isin(NO_NUMBER)
    for mark in decimal or ".,":
        fits |= fits_decimal_mark(values, mark)
    if fits.all():
        row = values.str.contains("[.,]").idxmax()
        cause = "could have a decimal mark or a thousands mark"
        remedy = "Set decimal to '.' or ','."
    else:
        row = fits.idxmin()
        cause = "is not a number"
        remedy = "Correct it, or leave the column out."
    raise InputError(f"{file}, line {lines[row]}", f"{values[row]!r} in the column {column!r} {cause}", remedy)


def fits_decimal_mark(values: pd.Series, mark: str) -> pd.Series:
    """Whether each trimmed value is a number if this is the decimal mark."""
    return values.str.fullmatch(_number_pattern(mark))


def _group_marks(decimal: str) -> str:
    """The characters that may separate thousands beside this decimal mark."""
    return ("," if decimal == "." else ".") + " '\xa0\u202f"


def _number_pattern(decimal: str) -> str:
    whole = rf"(0|[1-9]\d{{0,14}}|[1-9]\d{{0,2}}([{_group_marks(decimal)}]\d{{3}})+)"
    return rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d{{1,2}})?"
