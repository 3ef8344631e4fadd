"""Vensim .mdl files, with a sketch, for the stock-flow model and the causal-loop diagram."""

import re
import textwrap

import pandas as pd

from pmsd_assets.equations.expression import FUNCTIONS, Lookup
from pmsd_assets.equations.syntax import Dialect, number_text, to_text
from pmsd_assets.sd.formats.layout import positions
from pmsd_assets.sd.formats.page import Symbol, View
from pmsd_assets.sd.formats.sketch import Sketch, sketch_of
from pmsd_assets.sd.identifiers import model_names
from pmsd_assets.sd.stock_flow import Element, StockFlowModel


def _call_format(function: str) -> str:
    """For max, `MAX({}, {})`."""
    arguments = ", ".join("{}" for _ in range(FUNCTIONS[function]))
    return f"{function.upper()}({arguments})"


_FUNCTIONS = {function: _call_format(function) for function in FUNCTIONS}
_FUNCTIONS["if"] = "IF THEN ELSE({}, {}, {})"
_FUNCTIONS["floor"] = "IF THEN ELSE({0} < INTEGER({0}), INTEGER({0}) - 1, INTEGER({0}))"
# In characters.
_LINE_WIDTH = 100


def vensim_model(model: StockFlowModel, views: list[View]) -> str:
    """Print a stock-flow model for Vensim.

    Args:
        model: The model.
        views: Its diagram, from `views_of`.

    Returns:
        The text of a .mdl file, which holds its own inputs.
    """
    dialect = Dialect(lambda ref: model.names[ref.name], _lookup, _FUNCTIONS)
    entries = []
    for element in model.elements:
        right_side = _right_side(element, model, dialect)
        entries.append(_entry(model.names[element.name], right_side, _unit(element), model.comment(element)))
    controls = _controls(model.split, model.last, model.description)
    return _file([*entries, *controls], [sketch_of(view, model) for view in views])


def vensim_cld(links: pd.DataFrame) -> str:
    """The diagram alone: Vensim writes a variable without an equation as A FUNCTION OF its causes.

    Args:
        links: A row per link, with `source`, `target`, `sign` and `delay`.

    Returns:
        The text of a .mdl file, which cannot be run.
    """
    variables = list(dict.fromkeys([*links["source"], *links["target"]]))
    names = model_names(variables)
    pairs = list(zip(links["source"], links["target"], strict=True))
    entries = []
    for name in variables:
        causes = ", ".join(names[source] for source, target in pairs if target == name)
        entries.append(_entry(names[name], f"A FUNCTION OF({causes})", unit="", comment=name))
    symbols = {name: Symbol(name, at) for name, at in positions(names, pairs).items()}
    sketch = Sketch("View 1")
    for name in variables:
        sketch.word(symbols[name], names[name])
    for link in links[links["source"] != links["target"]].itertuples():
        sketch.arrow(symbols[link.source], symbols[link.target], polarity=ord(link.sign), delayed=link.delay > 0)
    return _file([*entries, *_controls(0, 1, "A causal-loop diagram")], [sketch])


def _unit(element: Element) -> str:
    """A lever's range follows its unit, as in `Dmnl [0,2,0.1]`."""
    unit = element.unit or "Dmnl"
    slider = element.note.slider
    if slider is None:
        return unit
    bounds = ",".join(map(number_text, (slider.low, slider.high, slider.step)))
    return f"{unit} [{bounds}]"


def _right_side(element: Element, model: StockFlowModel, dialect: Dialect) -> str:
    text = to_text(element.expression, dialect)
    if element.initial is None:
        return text
    train, holdout = element.initial
    initial = number_text(train)
    if train != holdout:
        initial = f"IF THEN ELSE(Time < {model.split}, {initial}, {number_text(holdout)})"
    if element.kind == "stock":
        return f"INTEG({text}, {initial})"
    # A smooth over one step is exactly a delay of one step, and unlike DELAY FIXED it chains safely in PySD.
    # Without the division, PySD would keep the state in integers when it starts at a whole number.
    return f"SMOOTHI({text}, TIME STEP, {initial} / 1)"


def _lookup(argument: str, lookup: Lookup) -> str:
    def point(x: float, y: float) -> str:
        return f"({number_text(x)},{number_text(y)})"

    lower_left = point(lookup.xs[0], min(lookup.ys))
    upper_right = point(lookup.xs[-1], max(lookup.ys))
    points = ", ".join(map(point, lookup.xs, lookup.ys))
    return f"WITH LOOKUP({argument}, ([{lower_left}-{upper_right}], {points}))"


def _entry(name: str, right_side: str, unit: str, comment: str) -> str:
    # These characters end a comment or an entry; PySD also copies comments into Python docstrings.
    harmless = re.sub(r"""[~|\\{}"*:\x00-\x1f\x7f-\x9f\u2028\u2029]""", " ", comment)
    return f"{name}=\n\t{_wrapped(right_side)}\n\t~\t{unit}\n\t~\t{harmless}\n\t|\n"


def _wrapped(right_side: str) -> str:
    if len(right_side) <= _LINE_WIDTH:
        return right_side
    # No line may break inside a name such as IF THEN ELSE, so its spaces are hidden for the moment.
    protected = re.sub(r"(?<=[A-Z]) (?=[A-Z])", "\0", right_side)
    lines = textwrap.wrap(protected, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n\t".join(lines).replace("\0", " ")


def _controls(first: int, last: int, description: str) -> list[str]:
    settings = {
        "INITIAL TIME": (first, description),
        "FINAL TIME": (last, "The last step for which the inputs are known."),
        "TIME STEP": (1, "The numbers hold for whole steps, so it must stay 1."),
        "SAVEPER": ("TIME STEP", "Every step is kept."),
    }
    return [_entry(name, str(value), "step", comment) for name, (value, comment) in settings.items()]


def _file(entries: list[str], sketches: list[Sketch]) -> str:
    return "\n".join(["{UTF-8}", *entries, *(sketch.text() for sketch in sketches), "///---\\\\\\", ""])
