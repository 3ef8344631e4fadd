"""From the model table to the equations."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.config.study import Study
from pmsd_assets.discovery.algorithm1 import settle_by_algorithm_1
from pmsd_assets.discovery.backtest import backtest_table, rolling_folds
from pmsd_assets.discovery.capacity.pools import pools_of, usual_head_count
from pmsd_assets.discovery.capacity.staging import with_pools
from pmsd_assets.discovery.influences.search import tried_influences
from pmsd_assets.discovery.influences.trials import trial_table
from pmsd_assets.discovery.rules import Rules, balance_equations
from pmsd_assets.discovery.search import Search
from pmsd_assets.discovery.selection import settle_by_free_run
from pmsd_assets.equations.engine import DivergenceError, run
from pmsd_assets.equations.equation import Equation, equations_of, to_table
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError

_HOURS_A_DAY = 24
# Gives a table that takes long to make, and that is not always needed.
OnDemand = Callable[[], pd.DataFrame]


@dataclass(frozen=True)
class Fitting:
    """A fitted model as tables.

    Attributes:
        equations: The chosen equations and their helpers.
        scores: The error of every candidate that was tried.
        backtest: The chosen candidates' free runs from origins inside the training period.
        influences: What was tried on the arrivals and the pace.
    """

    equations: pd.DataFrame
    scores: pd.DataFrame
    backtest: pd.DataFrame
    influences: pd.DataFrame = field(default_factory=lambda: trial_table([]))


@dataclass(frozen=True)
class Observations:
    """What a model is fitted on.

    Attributes:
        table: A row per active step, and a column per variable.
        cohorts: The cohorts of cases. Without them there is no ageing chain.
        capacity: The pools of staff, as `capacity_table` gives them.
        matrix: The correlation matrix, from which Algorithm 1 takes its predictors.
        relations: The relation set, from which the free-run method takes its predictors.
    """

    table: pd.DataFrame
    cohorts: pd.DataFrame | None
    capacity: pd.DataFrame
    matrix: OnDemand
    relations: OnDemand


def fit_equations(observed: Observations, study: Study, has_choice: bool = True) -> Fitting:
    """Choose and fit an equation for every variable but the inputs. Only the steps before the holdout are seen.

    The choice goes by free-run error (`selection`), or by Algorithm 1 of "Discovering System Dynamics Simulation
    Models Using Process Mining" (`algorithm1`), as `model.method` says.

    Args:
        observed: The tables to fit on.
        study: Gives the `model` settings, `relations.threshold` and `whatif.capacity`.
        has_choice: False if every variable has only one candidate. Nothing is then scored, and there is no backtest.

    Returns:
        The equations, the candidates' scores, the backtest and the influences.

    Raises:
        InputError: If the settings conflict, or an equation has no finite value.
    """
    table = observed.table
    pools = pools_of(observed.capacity)
    training = _training(table, observed.cohorts)
    step_hours = _HOURS_A_DAY * training.step_days
    if study.variables.durations == "working":
        step_hours = pools[0].step_hours
    usual_heads = usual_head_count(table)
    trials = tried_influences(training, pools, usual_heads, study)
    influences = tuple(trial.influence for trial in trials if trial.is_kept)
    try:
        folds = rolling_folds(training) if has_choice else []
        # The rules need the relations only for the lags of forced links.
        relations = observed.relations() if study.model.force else None
        rules = Rules.of(study.model, training, relations, influences)
        search = Search(training, folds, rules)
        if study.model.method == "algorithm_1":
            settle_by_algorithm_1(search, observed.matrix(), study.relations.threshold)
        else:
            settle_by_free_run(search, observed.relations, step_hours)
    except DivergenceError as error:
        raise explained(error, table) from None
    backtest = backtest_table(training, search.folds, search.runs, table["step_start"]) if folds else table[:0]
    blocks = with_pools(search.blocks(), pools, training, study, usual_heads)
    return Fitting(to_table(blocks), search.score_table(), backtest, trial_table(trials))


def reference_equations(table: pd.DataFrame, matrix: pd.DataFrame, study: Study) -> list[Equation]:
    """The plain Algorithm 1 for the process's own variables, with the same inputs and no other setting.

    Args:
        table: The model table.
        matrix: The correlation matrix.
        study: Gives `model.exogenous` and `relations.threshold`.

    Returns:
        The equations, fitted before the holdout, whose error validation reports beside the model's.
    """
    whole = [name for name in table if "[" not in name or name in study.model.exogenous]
    training = _training(table[whole], None)
    plain = ModelSettings(exogenous=study.model.exogenous)
    search = Search(training, [], Rules.of(plain, training))
    settle_by_algorithm_1(search, matrix[matrix["source"].isin(whole)], study.relations.threshold)
    return equations_of(search.blocks())


def check_model_settings(table: pd.DataFrame, study: Study) -> None:
    """Raise what can be found wrong with the modeller's settings before any fitting.

    Args:
        table: The model table.
        study: Gives the `model` settings.

    Raises:
        InputError: If they name an unknown variable or conflict, or a given equation has no finite value.
    """
    training = _training(table, None)
    given = Rules.of(study.model, training).equations.values()
    try:
        run([*balance_equations(training), *given], training, training.first, len(training))
    except DivergenceError as error:
        raise explained(error, table) from None


def explained(error: DivergenceError, table: pd.DataFrame) -> InputError:
    """A divergence as a message for the user, with the date of its step."""
    cause = f"{error.variable} has no finite value in the step of {table['step_start'].iloc[error.step]:%Y-%m-%d %H:%M}"
    return InputError("model.equations", cause, "Guard divisions, logarithms and powers, as in x / max(y, 1).")


def _training(table: pd.DataFrame, cohorts: pd.DataFrame | None) -> History:
    history = History.of(table, cohorts)
    return history.until(history.split)
