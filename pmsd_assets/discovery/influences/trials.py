"""An influence that was tried, and the table in which those are stored."""

from dataclasses import astuple, dataclass, fields

import pandas as pd

from pmsd_assets.forecast.influence import Influence
from pmsd_assets.frames import rows_of, typed_table

_OF_AN_INFLUENCE = [field.name for field in fields(Influence)]
_COLUMNS = {
    "cause": "str",
    "flow": "str",
    "series": "str",
    "lag": "int64",
    "usual": "float64",
    "deviation": "float64",
    "strength": "float64",
    "error": "float64",
    "kept": "bool",
    "reason": "str",
}


@dataclass(frozen=True)
class Tried:
    """An influence, whether the model has it, and why or why not, in whole sentences."""

    influence: Influence
    is_kept: bool
    reason: str


def trial_table(trials: list[Tried]) -> pd.DataFrame:
    return typed_table([(*astuple(trial.influence), trial.is_kept, trial.reason) for trial in trials], _COLUMNS)


def kept_influences(table: pd.DataFrame) -> tuple[Influence, ...]:
    """Those of a `trial_table` that the model has."""
    if table.empty:
        return ()
    return tuple(Influence(*row) for row in rows_of(table[table["kept"]], _OF_AN_INFLUENCE))
