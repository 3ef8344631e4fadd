"""The stock-flow model that every file format prints, and its table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import pandas as pd

from pmsd_assets.equations.expression import Expr, references
from pmsd_assets.equations.syntax import to_text
from pmsd_assets.sd.identifiers import model_names

TIME = "<time>"
ElementKind = Literal["stock", "flow", "auxiliary", "input", "delay"]
# The titles of the views that every model may have.
MAIN_FLOW = "Main flow"
LEVERS = "Levers"
INPUTS = "Inputs"
# The origin of a variable that has no numbers of its own.
COMPUTED = "Computed from other variables."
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
class Slider:
    low: float
    high: float
    step: float


@dataclass(frozen=True)
class Note:
    """What a modeller is told of a variable.

    Attributes:
        meaning: What it is, with no full stop.
        origin: Where its numbers came from, in sentences.
        view: The title of the view that defines it.
        unit: For an equation that states none.
        slider: The range of a lever.
    """

    meaning: str = ""
    origin: str = COMPUTED
    view: str = MAIN_FLOW
    unit: str = ""
    slider: Slider | None = None


@dataclass(frozen=True)
class Element:
    """One symbol of the diagram. Its expression has no lags, and a stock in it is the level at a step's start.

    Attributes:
        expression: Its value. A stock's is its net flow, and a delay's is what it repeats a step later.
        initial: For a stock or a delay, its values at the start of the training and of the holdout.
        from_stock: The stock that a flow drains; None at the model's boundary.
        to_stock: The stock that it fills, likewise.
        reports: The SD-log variable whose value it gives.
        part_of: The stock whose cases a helper stock holds.
        inserted: For a flow that no equation has, the rule of the conversion that added it.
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
    note: Note = field(default_factory=Note)

    @property
    def is_piped(self) -> bool:
        """Whether it is drawn as a flow. An input can be."""
        return bool(self.kind == "flow" or self.from_stock or self.to_stock)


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

    @cached_property
    def by_name(self) -> dict[str, Element]:
        return {element.name: element for element in self.elements}

    def comment(self, element: Element) -> str:
        """The element's name in our tables, if the files spell it otherwise, and its note."""
        sentences = [element.note.meaning, element.note.origin]
        if element.name != self.names[element.name]:
            sentences.insert(0, element.name)
        return ". ".join(filter(None, sentences))

    def information_links(self) -> list[tuple[str, str]]:
        """What each element reads. Only flows change a stock, so none of these ends in one."""
        links = []
        for element in self.elements:
            if element.kind != "stock":
                links += [(ref.name, element.name) for ref in references(element.expression) if ref.name != TIME]
        return links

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
