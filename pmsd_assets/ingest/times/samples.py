"""The few values by which a column is judged."""

import re
from collections.abc import Callable
from itertools import islice

import pandas as pd

_SAMPLE_SIZE = 100
# A column may hold some slips and still be of its kind.
FITTING_SHARE = 0.8


def filled_sample(values: pd.Series, blank: str) -> list[str]:
    """The first values, trimmed, that are not null and do not fit the pattern `blank`."""
    is_blank = re.compile(blank).fullmatch
    texts = (str(value).strip() for value in values.tolist() if value is not None)
    # A null reads as nan, NaT or <NA>, which are blank.
    return list(islice((text for text in texts if not is_blank(text)), _SAMPLE_SIZE))


def mostly(sample: list[str], fits: Callable[[str], object]) -> bool:
    """Whether the sample has values and nearly all fit. It stops as soon as too many do not."""
    allowed = len(sample) - FITTING_SHARE * len(sample)
    misfits = (value for value in sample if not fits(value))
    return bool(sample) and next(islice(misfits, int(allowed), None), None) is None
