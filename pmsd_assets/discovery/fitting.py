"""From the model table to the equations."""

from dataclasses import dataclass

import pandas as pd

from pmsd_assets.config.model import ModelSettings
from pmsd_assets.config.study import Study
from pmsd_assets.discovery.algorithm1 import settle_by_algorithm_1
from pmsd_assets.discovery.backtest import backtest_table, rolling_folds
from pmsd_assets.discovery.rules import STOCK_BALANCE, Rules
from pmsd_assets.discovery.search import Search
from pmsd_assets.discovery.selection import settle_by_free_run
from pmsd_assets.equations.engine import DivergenceError, run
from pmsd_assets.equations.equation import Equation, equations_of, to_table
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError


@dataclass(frozen=True)
class Fitting:
    equations: pd.DataFrame
    scores: pd.DataFrame
    backtest: pd.DataFrame


def fit_equations(
    table: pd.DataFrame, cohorts: pd.DataFrame | None, matrix: pd.DataFrame, relations: pd.DataFrame, study: Study
) -> Fitting:
    """An equation for every variable but the inputs. Only the steps before the holdout are seen."""
    training = _training(table, cohorts)
    try:
        search = Search(training, rolling_folds(training), Rules.of(study.model, training, relations))
        if study.model.method == "algorithm_1":
            settle_by_algorithm_1(search, matrix, study.relations.threshold)
        else:
            settle_by_free_run(search, relations)
    except DivergenceError as error:
        raise explained(error, table) from None
    backtest = backtest_table(training, search.folds, search.runs, table["step_start"])
    return Fitting(to_table(search.blocks()), search.score_table(), backtest)


def reference_equations(table: pd.DataFrame, matrix: pd.DataFrame, study: Study) -> list[Equation]:
    """The plain Algorithm 1 for the process's own variables, with the same inputs and no other setting."""
    whole = [name for name in table if "[" not in name or name in study.model.exogenous]
    training = _training(table[whole], None)
    plain = ModelSettings(exogenous=study.model.exogenous)
    search = Search(training, [], Rules.of(plain, training))
    settle_by_algorithm_1(search, matrix[matrix["source"].isin(whole)], study.relations.threshold)
    return equations_of(search.blocks())


def check_model_settings(table: pd.DataFrame, study: Study) -> None:
    """Raise what can be found wrong with the modeller's settings before any fitting."""
    training = _training(table, None)
    given = Rules.of(study.model, training).equations.values()
    try:
        run([STOCK_BALANCE, *given], training, training.first, len(training))
    except DivergenceError as error:
        raise explained(error, table) from None


def explained(error: DivergenceError, table: pd.DataFrame) -> InputError:
    cause = f"{error.variable} has no finite value in the step of {table['step_start'].iloc[error.step]:%Y-%m-%d %H:%M}"
    return InputError("model.equations", cause, "Guard divisions, logarithms and powers, as in x / max(y, 1).")


def _training(table: pd.DataFrame, cohorts: pd.DataFrame | None) -> History:
    history = History.of(table, cohorts)
    return history.until(history.split)
