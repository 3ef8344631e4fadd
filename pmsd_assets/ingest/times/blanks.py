"""Texts that stand for no time."""

import pandas as pd

_WORDS = (
    r"[(<\[]?(?:null|none|nil|nan|nat|na|n/a|n\.a\.|#n/a|blank|empty|undefined|unknown|never|not set)[)>\]]?"
    r"|\\n|[+-]?inf(?:inity)?|[-?#./: ]*"
    "|[\u2013\u2014]+"
)
_ZEROS = r"0[0 ./:,t-]*(?:z| ?utc|\+00:?(?:00)?| ?am)?"
NO_VALUE = f"(?i:{_WORDS})"
NO_TIME = f"(?i:{_WORDS}|{_ZEROS})"


def without_blanks(column: pd.Series, blank: str = NO_TIME) -> pd.Series:
    """The column trimmed, and null where it fits the pattern `blank`."""
    text = column.str.strip()
    # What sorts from "1" to below ":" begins with one of the digits 1 to 9, which spares ISO columns the pattern.
    if (text.isna() | ((text >= "1") & (text < ":"))).all():
        return text
    return text.mask(text.str.fullmatch(blank))
