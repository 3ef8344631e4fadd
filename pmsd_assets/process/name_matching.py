"""Matching the names in a study file to those in the log."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from pmsd_assets.errors import InputError, suggest


def matching(values: pd.Series, patterns: Iterable[str], key: str) -> pd.Series:
    """Which values equal one of the patterns, or fit its wildcards.

    Args:
        values: A text column of the log.
        patterns: Names, which may hold * and ?. One that occurs as it is written is taken literally.
        key: The study-file key that holds the patterns, for the error message.

    Returns:
        A flag per value.

    Raises:
        InputError: A pattern fits no value.
    """
    present = dict.fromkeys(values.dropna().unique())
    chosen = []
    for pattern in patterns:
        if pattern in present:
            chosen.append(pattern)
            continue
        names = fitting(present, [pattern])
        if not names:
            raise InputError(key, f"nothing in the log is named {pattern!r}", suggest(pattern, present))
        chosen += names
    return values.isin(chosen)


def fitting(names: Iterable[str], patterns: Sequence[str]) -> list[str]:
    """The names that fit the * and ? of any pattern."""
    if not patterns:
        return []
    any_pattern = re.compile("|".join(map(_as_regex, patterns)), re.DOTALL)
    return list(filter(any_pattern.fullmatch, names))


def _as_regex(pattern: str) -> str:
    return re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")


def as_categories(values: pd.Series) -> pd.Series:
    """An attribute as text, whole numbers without a fraction."""
    if values.dtype.kind == "f":
        return values.astype("str").str.removesuffix(".0")
    return values
