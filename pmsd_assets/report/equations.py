"""Equations as a person would write them."""

from dataclasses import dataclass

import pandas as pd

from pmsd_assets.equations.equation import CALENDAR_SLOT, from_table
from pmsd_assets.equations.expression import Lookup, Ref
from pmsd_assets.equations.syntax import Dialect, to_text
from pmsd_assets.sdlog.catalogue import DAY_OF_YEAR

# Of a lookup with more points, only the range is written.
_MOST_POINTS = 7
# A variable's further helpers are only counted.
_MOST_HELPERS = 150


@dataclass(frozen=True)
class Written:
    """A variable's equation, and as (name, text) those of the helpers that it reads."""

    name: str
    family: str
    text: str
    helpers: list[tuple[str, str]]
    helpers_left_out: int


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _lookup(argument: str, lookup: Lookup) -> str:
    if len(lookup.ys) <= _MOST_POINTS:
        values = ", ".join(map(_number, lookup.ys))
    else:
        values = f"{_number(min(lookup.ys))} … {_number(max(lookup.ys))}"
    if argument == CALENDAR_SLOT:
        return f"weekly({values})"
    if argument == DAY_OF_YEAR:
        return f"yearly({values})"
    return f"curve({argument}: {values})"


def _reference(ref: Ref) -> str:
    return f"{ref.name}(t\u2212{ref.lag})" if ref.lag else ref.name


def written_equations(table: pd.DataFrame) -> list[Written]:
    dialect = Dialect(_reference, _lookup, number=_number)
    texts = {e.name: to_text(e.expression, dialect).replace(" * ", " \u00d7 ") for e in from_table(table)}
    written = []
    for variable, rows in table.groupby("variable", sort=False):
        helpers = [(name, texts[name]) for name in rows["name"] if name != variable]
        family = rows["family"].iloc[0].replace("_", " ")
        left_out = max(len(helpers) - _MOST_HELPERS, 0)
        written.append(Written(variable, family, texts[variable], helpers[:_MOST_HELPERS], left_out))
    return written
