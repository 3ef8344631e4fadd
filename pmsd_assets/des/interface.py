"""The variables that both models have ("Hybrid Business Process Simulation", Table 5), and their units."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.config.des_settings import HOURS_IN, HybridSettings
from pmsd_assets.config.window import Window
from pmsd_assets.des.event_model import Model
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.equations.engine import Run
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.forecast.future import Future, Pace
from pmsd_assets.sdlog.catalogue import ARRIVALS, RESOURCES, SERVICE, scope_name

_PLACE = "des.hybrid.interface"
_LEAST_EFFICIENCY = 0.01


@dataclass(frozen=True)
class Link:
    """A variable of the system dynamics model that sets a factor on a parameter of the discrete-event model.

    Attributes:
        variable: The variable's name.
        parameter: arrivals; duration, of an activity; or speed, efficiency or staff, of a pool.
        of: That activity or pool.
        usual: The variable's value at which the factor is 1; None for its value in the baseline.
    """

    variable: str
    parameter: str
    of: str | None
    usual: float | None = None


def automatic_links(model: Model, usual: Run) -> list[Link]:
    """Each parameter takes the variable of its own level if there is one, or else the whole process's."""

    def first(*names: str) -> str | None:
        return next((name for name in names if name in usual and usual[name].any()), None)

    found: dict[tuple[str, str | None], str | None] = {("arrivals", None): ARRIVALS}
    for name, pool in model.pools.items():
        scope = scope_name("organisation", name)
        found["speed", name] = first("service_factor" + scope, "service_factor", SERVICE + scope)
        if not pool.unlimited:
            found["staff", name] = first("staff" + scope, "staff", RESOURCES + scope, RESOURCES)
            found["efficiency", name] = first("efficiency" + scope, "efficiency")
    for name, activity in model.activities.items():
        variable = first(SERVICE + scope_name("activity", name))
        # Service time must not act twice, on the pool's speed and on the duration.
        if not variable and not any(found["speed", pool] for pool in activity.pools):
            variable = first(SERVICE)
        found["duration", name] = variable
    return [Link(variable, parameter, of) for (parameter, of), variable in found.items() if variable]


def interface_links(model: Model, variables: set[str], usual: Run, settings: HybridSettings, pace: Pace) -> list[Link]:
    """The automatic links, with the study's own in their place.

    Args:
        model: The discrete-event model.
        variables: The names in the scenario's model.
        usual: The baseline's ensemble.
        settings: Gives the study's links.
        pace: The length of a step.
    """
    links = {(link.parameter, link.of): link for link in automatic_links(model, usual)}
    for given in settings.interface:
        if given.unit == "relative":
            _require_variable(given.variable, set(usual), "baseline")
        else:
            _require_variable(given.variable, variables, "scenario")
        for of, size in _sizes(model, given.parameter, given.of, pace).items():
            usual_size = _in_unit(size, given.unit, pace)
            if usual_size == 0:
                raise InputError(_PLACE, f"{of!r} takes no time, so there is none to set", "Give it a duration.")
            links[given.parameter, of] = Link(given.variable, given.parameter, of, usual_size)
    return list(links.values())


def _require_variable(name: str, known: set[str], whose: str) -> None:
    if name not in known:
        raise InputError(_PLACE, f"the {whose} has no {name!r}", suggest(name, sorted(known)))


def _in_unit(size: float, unit: str, pace: Pace) -> float | None:
    """One of `_sizes` in the unit of a link's variable."""
    if unit in HOURS_IN:
        return size / HOURS_IN[unit]
    by_unit = {
        "factor": 1.0,
        "relative": None,
        "per_step": size * pace.working_hours,
        "per_hour": size,
        "per_day": size * pace.working_hours / pace.days,
        "people": size,
    }
    return by_unit[unit]


def _sizes(model: Model, parameter: str, of: str | None, pace: Pace) -> dict[str | None, float]:
    """By pool or activity that a link sets, its size today: in cases per working hour, in people, or in hours."""
    if parameter == "arrivals":
        return {None: model.arrivals.total * pace.weeks / pace.working_hours}
    if parameter == "staff":
        people = {name: max(pool.staff.levels) for name, pool in model.pools.items() if pool.has_people}
        if of is None:
            return dict.fromkeys(people, sum(people.values()))
        if of not in people:
            raise InputError(_PLACE, f"no pool {of!r} has staff", suggest(of, people))
        return {of: people[of]}
    hours: dict[str | None, float] = {}
    for name, activity in model.activities.items():
        is_covered = of is None or of in activity.pools
        if of == name or (is_covered and activity.duration.mean):
            hours[name] = activity.duration.mean
    if not hours:
        raise InputError(_PLACE, f"{of!r} is no activity or pool", suggest(str(of), [*model.activities, *model.pools]))
    return hours


def periods(future: Future, span: str) -> list[slice]:
    """The future's steps in groups that last about `span`, such as "1w". The last one reaches the horizon."""
    wall = future.starts.tz_localize(None)
    period_of_step = (wall - wall[0]) // Window.parse(span).length
    _, first_steps = np.unique(period_of_step, return_index=True)
    return [slice(first, stop) for first, stop in pairwise([*first_steps.tolist(), len(future)])]


def factors(link: Link, values: Run, usual: Run, steps: slice) -> np.ndarray:
    """Per run, the factor that a link sets.

    Args:
        link: The link.
        values: The scenario's ensemble.
        usual: The baseline's.
        steps: The steps to average over.
    """
    changed = values[link.variable][steps].mean(axis=0)
    if link.usual is None:
        unchanged = usual[link.variable][steps].mean(axis=0)
        return _ratios(changed, unchanged)
    return _ratios(changed, np.full(len(changed), link.usual))


def _ratios(changed: np.ndarray, unchanged: np.ndarray) -> np.ndarray:
    """Never negative, and 1 where there was nothing to change."""
    ratios = np.divide(changed, unchanged, np.ones(len(changed)), where=unchanged != 0)
    return np.maximum(ratios, 0)


def update(simulation: Simulation, link: Link, factor: float) -> None:
    if link.of is None:
        simulation.arrival_factor = factor
    elif link.parameter == "duration":
        simulation.levers[link.of].duration = factor
    elif link.parameter == "staff":
        simulation.teams[link.of].set_staff(factor)
    elif link.parameter == "speed":
        simulation.teams[link.of].speed = factor
    else:
        simulation.teams[link.of].efficiency = max(factor, _LEAST_EFFICIENCY)


def interface_table(rows: list[tuple[pd.Timestamp, Link, float]]) -> pd.DataFrame:
    cells = [(start, link.variable, link.parameter, link.of, factor) for start, link, factor in rows]
    return pd.DataFrame(cells, columns=["period_start", "variable", "parameter", "of", "factor"]).astype({"of": "str"})
