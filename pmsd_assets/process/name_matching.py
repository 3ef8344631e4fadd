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
        if not (own := [pattern] if pattern in present else fitting(present, [pattern])):
            raise InputError(key, f"nothing in the log is named {pattern!r}", suggest(pattern, present))
        chosen += own
    return values.isin(chosen)


def fitting(names: Iterable[str], patterns: Sequence[str]) -> list[str]:
    """The names that fit the * and ? of any pattern."""
    spelled = (re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".") for pattern in patterns)
    return list(filter(re.compile("|".join(spelled), re.DOTALL).fullmatch, names)) if patterns else []


def as_categories(values: pd.Series) -> pd.Series:
    """An attribute as text, whole numbers without a fraction."""
    return values.astype("str").str.removesuffix(".0") if values.dtype.kind == "f" else values
