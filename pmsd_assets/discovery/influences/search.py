"""Which causes are tried on the arrivals and on the pace, and which of them the model keeps."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmsd_assets.config.study import Study
from pmsd_assets.discovery.capacity.pools import Pool
from pmsd_assets.discovery.influences.people import people_evidence
from pmsd_assets.discovery.influences.regression import WEEKS_BEFORE_REPLAYS, Slope, slope_of
from pmsd_assets.discovery.influences.trials import Tried
from pmsd_assets.discovery.influences.weeks import WeeklyFlow
from pmsd_assets.equations.expression import rounded
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.influence import BACKLOG, ON_ARRIVALS, ON_FINISHING, PEOPLE, Influence
from pmsd_assets.forecast.recency import memory_weights
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STOCK, UNEXPLAINED, split_name
from pmsd_assets.sdlog.head_counts import head_count_among

# An influence needs as many replayed weeks as it had to learn from before the first.
_FEWEST_WEEKS = 2 * WEEKS_BEFORE_REPLAYS
_FEWEST_CASES_A_WEEK = 10
# The replayed weeks must be this much likelier with it, as `Slope.evidence` counts,
_LEAST_EVIDENCE = 1.0
# and its strength must lie this many standard errors from 0.
_LEAST_T_VALUE = 2.2
# Outside series may be many, and each is tried at two lags, so chance has more opportunities.
_LEAST_T_VALUE_OUTSIDE = 3.0
# A model file has a delay for each step of a lag.
_MOST_STEPS_A_WEEK = 21
# At -1, finishes no longer rise with the backlog, and below that the model would run away.
_STRONGEST_CLOGGING = -0.8
_STRONGEST_GIVING_UP = -2.0
# Nobody hurries so much more than the backlog grows. Such a slope comes from a large backlog that hardly moves.
_STRONGEST_HURRY = 1.5
# A queue with a smaller share of the backlog does not set the pace.
_LEAST_QUEUE_SHARE = 0.05
_FEATURE = re.compile(r"(case|activity|resource)_count|(sum|avg|median)_(\w+_per_\w+|(count|value)_of_.*)")
_VARIABLE_OF = {ON_ARRIVALS: ARRIVALS, ON_FINISHING: FINISHES}


def tried_influences(history: History, pools: list[Pool], usual_heads: float, study: Study) -> list[Tried]:
    """Try people, each outside series and the backlog, in this order. Each must add to those that were kept.

    Args:
        history: The steps to learn from.
        pools: The pools of staff.
        usual_heads: The head count on a usual day, if the history has one.
        study: Its `model` may rule influences out.
    """
    if study.model.method != "free_run":
        return []
    trials: list[Tried] = []
    if _is_left_to_discovery(FINISHES, study):
        finishes = WeeklyFlow.of_finishes(history)
        trials += _of_people(finishes, pools, usual_heads, study)
        if trials and trials[0].is_kept:
            finishes = finishes.knowing(trials[0].influence)
        if study.model.feedback and study.model.level == "process" and STOCK in history.stays:
            trials += _on_flow(ON_FINISHING, finishes, pools, study)
    if study.model.feedback:
        trials += _on_flow(ON_ARRIVALS, WeeklyFlow.of_arrivals(history), pools, study)
    return trials


def _is_left_to_discovery(variable: str, study: Study) -> bool:
    model = study.model
    shaped = [*model.equations, *model.shapes, *(link.target for link in model.force)]
    return variable not in shaped and not (variable == FINISHES and FINISHES in model.exogenous)


def _is_forbidden(series: str, flow: str, study: Study) -> bool:
    return any((link.source, link.target) == (series, _VARIABLE_OF[flow]) for link in study.model.forbid)


def _of_people(finishes: WeeklyFlow, pools: list[Pool], usual_heads: float, study: Study) -> Iterator[Tried]:
    settings = study.whatif.capacity
    head_count = head_count_among(finishes.history.variables) if usual_heads > 0 else ""
    if not (settings.use or head_count) or _is_forbidden(head_count, ON_FINISHING, study):
        return
    if settings.use and settings.utilisation:
        yield Tried(Influence(PEOPLE, ON_FINISHING), False, "People act through their queues, as full as was given.")
    elif settings.use and all(pool.is_measured for pool in pools):
        yield Tried(Influence(PEOPLE, ON_FINISHING), False, "People act through their queues, which the log shows.")
    else:
        evidence = people_evidence(finishes, head_count, rounded(usual_heads) if head_count else 1.0)
        yield Tried(evidence.influence, True, evidence.sentence)


def _on_flow(flow: str, weekly: WeeklyFlow, pools: list[Pool], study: Study) -> Iterator[Tried]:
    history = weekly.history
    week = history.steps_a_week
    proposals = [[_proposed(name, name, flow, lag, history) for lag in (0, week)] for name in _outside(history, study)]
    proposals.append([_proposed(BACKLOG, STOCK, flow, week, history)])
    for at_each_lag in proposals:
        first = at_each_lag[0]
        if _is_forbidden(first.series, flow, study):
            continue
        if obstacle := _obstacle(first, weekly, pools, study):
            yield Tried(first, False, obstacle)
            continue
        slopes = {own: slope_of(weekly.surplus, weekly.averaged(own.departures(history))) for own in at_each_lag}
        best = max(slopes, key=lambda own: slopes[own].evidence)
        trial = _judged(best, slopes[best])
        if trial.is_kept:
            weekly = weekly.knowing(trial.influence)
        yield trial


def _outside(history: History, study: Study) -> list[str]:
    """The series that come from outside the log. Features are measured on its events, and so are none."""
    if not (study.variables.external or study.log.kind == "sd_log"):
        return []
    head_count = head_count_among(history.variables)
    names = []
    for name in history.variables:
        is_of_the_log = name in GENERAL or bool(split_name(name)[1]) or name == head_count
        is_feature = bool(study.variables.features) and bool(_FEATURE.fullmatch(name))
        is_taken = name in (BACKLOG, PEOPLE, "holidays", "delays", UNEXPLAINED)
        if not (is_of_the_log or is_feature or is_taken) and _is_left_to_discovery(name, study):
            names.append(name)
    return names


def _proposed(cause: str, series: str, flow: str, lag: int, history: History) -> Influence:
    """At no strength yet. It is usual at its level of the last months."""
    values = history.filled(series)
    usual = rounded(np.average(values, weights=memory_weights(history)))
    if series == STOCK:
        return Influence(cause, flow, series, lag, max(usual, 1.0))
    steady_values = values[history.first :]
    deviation = 0.0 if (steady_values > 0).all() else rounded(steady_values.std() or 1)
    return Influence(cause, flow, series, lag, usual, deviation)


def _obstacle(influence: Influence, weekly: WeeklyFlow, pools: list[Pool], study: Study) -> str:
    """Why it cannot be tried; '' if it can."""
    history = weekly.history
    if weekly.weeks < _FEWEST_WEEKS:
        unit = "weeks" if history.steps_a_week > 1 else "steps"
        return f"Not tried: that takes {_FEWEST_WEEKS} {unit} after the start-up, and the log has {weekly.weeks}."
    if weekly.cases_a_week < _FEWEST_CASES_A_WEEK:
        return f"Not tried: that takes {_FEWEST_CASES_A_WEEK} cases a week, and the log has {weekly.cases_a_week:.1f}."
    if history.steps_a_week > _MOST_STEPS_A_WEEK:
        return "Not tried: that takes a window of at least 8h."
    if influence.flow == ON_FINISHING and influence.series in study.model.exogenous:
        return "Not tried here: as an exogenous variable, it competes among the equations of the finish rate."
    queued = np.nansum([pool.queue for pool in pools if pool.is_measured])
    has_queues = queued > _LEAST_QUEUE_SHARE * influence.usual or study.whatif.capacity.utilisation
    if influence.flow == ON_FINISHING and influence.closes_a_loop and has_queues:
        return "Not tried: the queues for staff already say what a long backlog does."
    return ""


def _judged(proposed: Influence, slope: Slope) -> Tried:
    if not np.isfinite(slope.error):
        return Tried(proposed, False, "Not tried: it never changed.")
    strength = slope.value
    if proposed.closes_a_loop:
        least = _STRONGEST_CLOGGING if proposed.flow == ON_FINISHING else _STRONGEST_GIVING_UP
        strength = max(strength, least)
    influence = replace(proposed, strength=rounded(strength), error=slope.error)
    direction = "lowered" if slope.gain > 0 else "raised"
    record = f"In {slope.replays} replayed weeks, it {direction} the squared error by {abs(slope.gain):.1%}"
    least_t_value = _LEAST_T_VALUE if influence.closes_a_loop else _LEAST_T_VALUE_OUTSIDE
    if slope.evidence < _LEAST_EVIDENCE or abs(slope.value) < least_t_value * slope.error:
        return Tried(influence, False, f"{record}, which chance could do." if slope.gain > 0 else f"{record}.")
    if influence.closes_a_loop and influence.flow == ON_ARRIVALS and strength > 0:
        return Tried(influence, False, f"{record}. But a long busy spell looks the same, so it is left out.")
    if influence.closes_a_loop and strength > _STRONGEST_HURRY:
        return Tried(influence, False, f"{record}. But nobody hurries so much, so something else must be behind it.")
    return Tried(influence, True, f"{record}.")
