"""The stock-flow model that every file format prints, and its table."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pandas as pd

from pmsd_assets.equations.expression import FUNCTIONS, Expr, references
from pmsd_assets.equations.syntax import to_text

TIME = "<time>"
ElementKind = Literal["stock", "flow", "auxiliary", "input", "delay"]
# In characters, before the prefix or number that a name may need.
_LONGEST_STEM = 120
_RESERVED = {*FUNCTIONS, "time", "time_step", "initial_time", "final_time", "saveper", "dt", "starttime", "stoptime"}
_RESERVED |= {"step", "pulse", "ramp", "delay", "smooth", "trend", "sum", "log", "pi", "inf", "init", "initial", "int"}
_RESERVED |= {"integ", "then", "else", "sin", "cos", "tan", "power", "game", "self", "previous", "lookup", "sample"}
_COLUMNS = {
    "name": "str",
    "model_name": "str",
    "kind": "str",
    "expression": "str",
    "unit": "str",
    "from_stock": "str",
    "to_stock": "str",
    "initial_train": "float64",
    "initial_holdout": "float64",
    "reports": "str",
    "part_of": "str",
    "inserted": "str",
}


@dataclass(frozen=True)
class Element:
    """One symbol of the diagram. Its expression has no lags, and a stock in it is the level at a step's start.

    A stock's expression is its net flow; a delay's is what it repeats a step later. `initial` holds their
    values at the start of the training and of the holdout. A flow's missing end is the model's boundary.
    `reports` names the SD-log variable whose value the element gives, and `part_of` the stock whose cases
    a helper stock holds.
    """

    name: str
    kind: ElementKind
    expression: Expr
    unit: str = ""
    initial: tuple[float, float] | None = None
    from_stock: str | None = None
    to_stock: str | None = None
    reports: str | None = None
    part_of: str | None = None
    inserted: Literal["insF", "insM"] | None = None


@dataclass(frozen=True)
class StockFlowModel:
    """A stock-flow model whose time counts the active steps.

    Attributes:
        elements: The symbols of its diagram.
        first: The step from which a run of the training period starts.
        split: The step from which it runs by default.
        last: The last step of a run.
        description: A comment for the model files.
    """

    elements: tuple[Element, ...]
    first: int
    split: int
    last: int
    description: str

    @cached_property
    def names(self) -> dict[str, str]:
        """Each element's identifier in the model files."""
        return model_names([element.name for element in self.elements]) | {TIME: "Time"}

    def information_links(self) -> list[tuple[str, str]]:
        """What each element reads. Only flows change a stock, so none of these ends in one."""
        return [
            (ref.name, element.name)
            for element in self.elements
            if element.kind != "stock"
            for ref in references(element.expression)
            if ref.name != TIME
        ]

    def table(self) -> pd.DataFrame:
        """A row per element. An input's values are in the model table, so it has no expression here."""
        rows = [
            (
                element.name,
                self.names[element.name],
                element.kind,
                None if element.kind == "input" else to_text(element.expression),
                element.unit or None,
                element.from_stock,
                element.to_stock,
                *(element.initial or (None, None)),
                element.reports,
                element.part_of,
                element.inserted,
            )
            for element in self.elements
        ]
        return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def model_names(names: list[str]) -> dict[str, str]:
    """Distinct identifiers of plain letters, digits and _, so that no user's text can act as model code.

    Args:
        names: Any texts.

    Returns:
        By text, its identifier in lower case. One that is reserved or taken gets a number.
    """
    result, taken = {}, set(_RESERVED)
    # Names that are identifiers already go first, and so stay as they are.
    for name in sorted(names, key=lambda name: not re.fullmatch(r"[a-z0-9_]+", name)):
        letters = unicodedata.normalize("NFKD", re.sub(r"\[(activity|organisation|group)=", "[", name))
        unaccented = re.sub(r"[\u0300-\u036f]", "", letters).lower()
        stem = re.sub(r"[^a-z0-9]+", "_", unaccented)[:_LONGEST_STEM].strip("_")
        # PySD takes the first letters of such names for an operator.
        stem = f"v_{stem}".strip("_") if re.match(r"\d|not|and|or|mod|if|$", stem) else stem
        candidate, number = stem, 1
        while candidate in taken:
            number += 1
            candidate = f"{stem}_{number}"
        taken.add(candidate)
        result[name] = candidate
    return result
