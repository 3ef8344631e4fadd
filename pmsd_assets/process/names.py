"""Matching the names in a study file to those in the log."""

import re
from collections.abc import Iterable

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
            fitting = [pattern]
        else:
            wildcards = re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)
            fitting = [name for name in present if wildcards.fullmatch(name)]
        if not fitting:
            raise InputError(key, f"nothing in the log is named {pattern!r}", suggest(pattern, present))
        chosen += fitting
    return values.isin(chosen)


def as_categories(values: pd.Series) -> pd.Series:
    """An attribute as text, whole numbers without a fraction."""
    return values.astype("str").str.removesuffix(".0") if values.dtype.kind == "f" else values
