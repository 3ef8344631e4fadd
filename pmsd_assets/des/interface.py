"""The variables that both models have ("Hybrid Business Process Simulation", Table 5), and their units."""

from dataclasses import dataclass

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
    """The variable over `usual` multiplies the parameter; without `usual`, over the baseline's value does.

    `parameter` is arrivals, duration (of an activity), or speed, efficiency or staff (of a pool).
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
    by_activity = {name: first(SERVICE + scope_name("activity", name)) for name in model.activities}
    for name, pool in model.pools.items():
        scope = scope_name("organisation", name)
        found["speed", name] = first("service_factor" + scope, "service_factor", SERVICE + scope)
        if not pool.unlimited:
            found["staff", name] = first("staff" + scope, "staff", RESOURCES + scope, RESOURCES)
            found["efficiency", name] = first("efficiency" + scope, "efficiency")
    for name, activity in model.activities.items():
        found["duration", name] = by_activity[name] or (
            None if any(found["speed", p] for p in activity.pools) else first(SERVICE)
        )
    return [Link(variable, *key) for key, variable in found.items() if variable]


def interface_links(model: Model, variables: set[str], usual: Run, settings: HybridSettings, pace: Pace) -> list[Link]:
    """The automatic links, with the study's own in their place."""
    links = {(link.parameter, link.of): link for link in automatic_links(model, usual)}
    for given in settings.interface:
        if given.variable not in (known := set(usual) if given.unit == "relative" else variables):
            whose = "baseline" if given.unit == "relative" else "scenario"
            raise InputError(_PLACE, f"the {whose} has no {given.variable!r}", suggest(given.variable, sorted(known)))
        for parameter, of, size in _targets(model, given.parameter, given.of, pace):
            units = {"factor": 1.0, "relative": None, "per_step": size * pace.working_hours, "per_hour": size}
            units |= {"per_day": size * pace.working_hours / pace.days, "people": size}
            usual_size = size / HOURS_IN[given.unit] if given.unit in HOURS_IN else units[given.unit]
            if usual_size == 0:
                raise InputError(_PLACE, f"{of!r} takes no time, so there is none to set", "Give it a duration.")
            links[parameter, of] = Link(given.variable, parameter, of, usual_size)
    return list(links.values())


def _targets(model: Model, parameter: str, of: str | None, pace: Pace) -> list[tuple[str, str | None, float]]:
    """What a given link sets, each with the size that the variable would have if nothing changed."""
    if parameter == "arrivals":
        return [(parameter, None, model.arrivals.total * pace.weeks / pace.working_hours)]
    if parameter == "staff":
        sizes = {name: max(pool.staff.levels) for name, pool in model.pools.items() if pool.has_people}
        if of not in (None, *sizes):
            raise InputError(_PLACE, f"no pool {of!r} has staff", suggest(str(of), sizes))
        return [(parameter, name, sizes[name] if of else sum(sizes.values())) for name in sizes if of in (None, name)]
    names = [
        name for name, own in model.activities.items() if of == name or (own.duration.mean and of in (None, *own.pools))
    ]
    if not names:
        raise InputError(_PLACE, f"{of!r} is no activity or pool", suggest(str(of), [*model.activities, *model.pools]))
    return [(parameter, name, model.activities[name].duration.mean) for name in names]


def periods(future: Future, span: str) -> list[slice]:
    """Whole steps that last about this long. The last period reaches the horizon."""
    wall = future.starts.tz_localize(None)
    firsts = np.unique((wall - wall[0]) // Window.parse(span).length, return_index=True)[1].tolist()
    return list(map(slice, firsts, [*firsts[1:], len(future)]))


def factors(link: Link, values: Run, usual: Run, steps: slice) -> np.ndarray:
    """Per run, over these steps."""
    own = values[link.variable][steps].mean(axis=0)
    size = usual[link.variable][steps].mean(axis=0) if link.usual is None else np.full(len(own), link.usual)
    return np.maximum(np.divide(own, size, np.ones(len(own)), where=size != 0), 0)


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
