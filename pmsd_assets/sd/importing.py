"""A user's own Vensim or XMILE model, mapped to the SD-log and populated from it.

PySD parses the file. Its syntax tree becomes our equations, so nothing of the file is ever run as Python.
"""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.discovery.backtest import backtest_table, pooled_error, rolling_folds
from pmsd_assets.discovery.fitting import Fitting
from pmsd_assets.discovery.rules import STOCK_BALANCE
from pmsd_assets.discovery.search import SCORE_COLUMNS
from pmsd_assets.equations.engine import DivergenceError, run
from pmsd_assets.equations.equation import Block, Equation, algebraic_loop, reads, to_table
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.sd.formats.translation import Translation, key_of
from pmsd_assets.sd.model import model_names
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, split_name
from pmsd_assets.sdlog.model_table import INDEX_COLUMNS

_FAMILY = "from_file"
# How much of PySD's error message is passed on, in characters.
_LONGEST_REASON = 300
_MIB = 2**20
_SUFFIXES = {".mdl": ".mdl", ".xmile": ".xmile", ".stmx": ".xmile", ".xml": ".xmile"}


def populate(table: pd.DataFrame, study: Study) -> Fitting:
    """The model with its own numbers, and its free runs from origins before the holdout.

    Args:
        table: The model table.
        study: Gives `model.file`, `model.mapping` and `model.exogenous`.

    Returns:
        The same tables as `fit_equations`, though nothing is fitted.
    """
    equations, history = imported_equations(table, study), History.of(table)
    training = history.until(history.split)
    folds = rolling_folds(training)
    runs = [_run(equations, training, fold.origin, fold.stop, table, study) for fold in folds]
    scores = [
        (name, _FAMILY, 1, pooled_error([name], training, folds, runs), None, True, None)
        for name in training.variables
        if name in runs[0]
    ]
    return Fitting(
        to_table(Block(equation.name, _FAMILY, (equation,)) for equation in equations),
        pd.DataFrame(scores, columns=list(SCORE_COLUMNS)).astype(SCORE_COLUMNS),
        backtest_table(training, folds, runs, table["step_start"]),
    )


def imported_equations(table: pd.DataFrame, study: Study) -> list[Equation]:
    """Translate the study's model file, and check that it runs through the training steps.

    Arrivals and `model.exogenous` take the log's values, and mapped stocks start from the real state.

    Args:
        table: The model table.
        study: Gives `model.file`, `model.mapping` and `model.exogenous`.

    Returns:
        The equations, with mapped variables under the SD-log's names.

    Raises:
        InputError: If the file cannot be read, mapped or run.
    """
    file, history = str(study.model.file), History.of(table)
    elements = _elements(Path(file))
    names = _mapped(elements, history, study)
    # What the history holds beside the table's variables: the calendar slot and the step's number.
    clocks = history.values.keys() - set(table.columns[len(INDEX_COLUMNS) :])
    inputs = {ARRIVALS, *study.model.exogenous, *clocks}
    translation = Translation(file, elements, names, inputs, set(history.values))
    equations = translation.equations()
    if STOCK not in names.values():
        equations.append(STOCK_BALANCE)
    for key, name in names.items():
        if split_name(name)[0] == STOCK and key not in translation.stocks:
            cause = f"{elements[key].name!r} is mapped to {name}, but is no stock"
            raise InputError(file, cause, "Map a stock to it, or none: then it follows from the flows.")
    if loop := algebraic_loop(equations):
        raise InputError(file, f"{' -> '.join(loop)} is an algebraic loop", "Put a stock or a delay in it.")
    if ARRIVALS not in {ref.name for equation in equations for ref in reads(equation)}:
        raise InputError(file, f"nothing in the model reads {ARRIVALS}", "Map the model's inflow to it.")
    _run(equations, history, history.first, history.split, table, study)
    return equations


def _run(equations: list[Equation], history: History, origin: int, stop: int, table: pd.DataFrame, study: Study) -> Any:
    try:
        return run(equations, history, origin, stop)
    except DivergenceError as error:
        cause = f"{error.variable} has no finite value in the step of {table['step_start'].iloc[error.step]:%Y-%m-%d}"
        raise InputError(str(study.model.file), cause, "Check its initial value; guard divisions with ZIDZ.") from None


def _mapped(elements: dict[str, Any], history: History, study: Study) -> dict[str, str]:
    """The name that each of the file's variables takes. One that is spelled like a variable of the SD-log is it."""
    spelled = {spelling: name for name, spelling in model_names(list(history.values)).items()}
    given: dict[str, str] = {}
    for in_file, name in study.model.mapping.items():
        if key_of(in_file) not in elements:
            remedy = suggest(in_file, [element.name for element in elements.values()])
            raise InputError("model.mapping", f"{study.model.file} has no variable {in_file!r}", remedy)
        if name in given.values():
            raise InputError("model.mapping", f"two variables are mapped to {name!r}", "Keep one.")
        given[key_of(in_file)] = name
    names = {key: spelled[key] for key in elements if key in spelled and spelled[key] not in given.values()} | given
    if missing := [name for name in (ARRIVALS, FINISHES) if name not in names.values()]:
        remedy = f"Map one of {listed(element.name for element in elements.values())}."
        raise InputError("model.mapping", f"no variable of {study.model.file} is mapped to {missing[0]}", remedy)
    # A variable that only shares its name with one of the log stays the model's own.
    return {key: f"own_{key}" if key in history.values else key for key in elements} | names


def _elements(path: Path) -> dict[str, Any]:
    """PySD's elements of a model file, by `key_of` their names."""
    from pysd.translators.vensim.vensim_file import VensimFile
    from pysd.translators.xmile.xmile_file import XmileFile

    if (suffix := _SUFFIXES.get(path.suffix.lower())) is None:
        raise InputError(str(path), "is no Vensim or XMILE file", f"Save it as one of {', '.join(_SUFFIXES)}.")
    if not path.is_file() or path.stat().st_size > limits.MAX_MODEL_FILE_BYTES:
        cause = f"is over {limits.MAX_MODEL_FILE_BYTES // _MIB} MiB" if path.is_file() else "no such file"
        raise InputError(str(path), cause, "Check model.file; it is relative to the study file.")
    content = path.read_bytes()
    if suffix == ".xmile" and re.search(rb"<!(DOCTYPE|ENTITY)", content.replace(b"\0", b"")):
        raise InputError(str(path), "declares XML entities", "Remove the DOCTYPE.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy = Path(folder) / f"model{suffix}"
        copy.write_bytes(content)
        try:
            parsed = VensimFile(copy) if suffix == ".mdl" else XmileFile(copy)
            parsed.parse()
            sections = parsed.get_abstract_model().sections
        except Exception as error:  # PySD's parsers raise all kinds.
            reason = " ".join(str(error).split())[:_LONGEST_REASON]
            raise InputError(str(path), f"cannot be parsed ({reason})", "Check it in the tool that made it.") from None
    if len(sections) > 1 or sections[0].subscripts:
        raise InputError(str(path), "uses macros, modules or subscripts, which are not supported", "Write them out.")
    return {key_of(element.name): element for element in sections[0].elements}
