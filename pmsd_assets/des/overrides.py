"""The study's settings on top of a discovered model, or instead of one."""

from collections.abc import Iterable
from dataclasses import replace

import networkx as nx
import numpy as np

from pmsd_assets.config.des_settings import END, START, ArrivalSettings, DesSettings, PoolSettings, Time, hours_of
from pmsd_assets.des.discovery import NOBODY
from pmsd_assets.des.event_model import BEGIN, FINISH, Activity, Distribution, Model, Pool, Step, label
from pmsd_assets.des.flow import Flow
from pmsd_assets.des.weekly import Weekly
from pmsd_assets.equations.expression import references
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, listed, logger, suggest

_NO_TIME = Distribution("fixed", 0.0)


def with_settings(model: Model | None, settings: DesSettings) -> Model:
    """Apply the study's settings. An activity or a pool that nothing in the model leads to is refused as a slip.

    Args:
        model: The discovered model; None if the settings describe all of it.
        settings: The study's `des` section.
    """
    if model is None and not (settings.arrivals.every and START in settings.flow):
        raise InputError("des", "with no log, it must describe the model", "Give arrivals.every and flow.start.")
    model = model or Model(Weekly(), 0.0, {}, {}, {})
    flow = _flow(model, settings)
    used = _activities_in(flow)
    _require_known(settings.activities, used, "des.activities")
    activities = {name: _activity(model, name, settings) for name in sorted(used)}
    staffed = sorted({pool for activity in activities.values() for pool in activity.pools})
    _require_known(settings.pools, staffed, "des.pools")
    pools = {name: _pool(name, model.pools.get(name), settings.pools.get(name)) for name in staffed}
    arrivals = _arrivals(model.arrivals, settings.arrivals)
    model = replace(model, arrivals=arrivals, flow=flow, activities=activities, pools=pools)
    if settings.arrivals.day_variation is not None:
        model = replace(model, day_variation=settings.arrivals.day_variation)
    if settings.arrivals.every:
        # A given rate replaces the log's trend too.
        model = replace(model, demand=())
    return model


def _require_known(names: Iterable[str], known: Iterable[str], place: str) -> None:
    known = sorted(known)
    for name in names:
        if name not in known:
            raise InputError(place, f"the model has no {name!r}", suggest(name, known))


def _activities_in(flow: Flow) -> set[str]:
    names: set[str] = set()
    for steps in flow.values():
        for step in steps:
            names.update(*step)
    return names


def _flow(model: Model, settings: DesSettings) -> Flow:
    names = {*model.activities, *settings.activities}
    flow = {history: dict(steps) for history, steps in model.flow.items()}
    for source, weights in settings.flow.items():
        latest = BEGIN if source == START else label(_parsed_step(source, names))
        total = sum(weights.values())
        ends_at_once = latest == BEGIN and weights.get(END) and END not in names
        if not total or ends_at_once:
            raise InputError("des.flow", f"no activity follows {source!r}", "Give one a weight above 0.")
        # The given weights hold whatever came before that step.
        flow = {history: steps for history, steps in flow.items() if history[-1] != latest}
        flow[latest,] = {_parsed_step(text, names): weight / total for text, weight in weights.items() if weight}
    return _reachable(flow)


def _parsed_step(text: str, names: set[str]) -> Step:
    """From a text such as `a > b & c`. An activity's own name goes first, whatever signs it has."""
    if text in names:
        return ((text,),)
    if text == END:
        return FINISH
    branches = []
    for branch_text in text.split("&"):
        branch = tuple(name.strip() for name in branch_text.split(">"))
        _require_known(branch, names, "des.flow")
        branches.append(branch)
    return tuple(sorted(branches))


def _reachable(flow: Flow) -> Flow:
    """The part that a case can reach, all of which must lead to an end."""
    graph = nx.DiGraph()
    for history, steps in flow.items():
        for step in steps:
            graph.add_edge(history[-1], label(step) if step else FINISH)
    reached = nx.descendants(graph, BEGIN) | {BEGIN}
    endless = sorted(name for name in reached - {BEGIN, FINISH} if FINISH not in nx.descendants(graph, name))
    if endless:
        remedy = "Say what follows, such as {end: 1}."
        raise InputError("des.flow", f"a case never ends after {listed(endless)}", remedy)
    return {history: steps for history, steps in flow.items() if history[-1] in reached}


def _distribution(time: Time) -> Distribution:
    mean = hours_of(time.mean)
    if time.sd:
        sd = hours_of(time.sd)
    elif time.distribution == "fixed":
        sd = 0.0
    else:
        sd = mean
    return Distribution(time.distribution, mean, sd)


def _activity(model: Model, name: str, settings: DesSettings) -> Activity:
    activity = model.activities.get(name) or Activity({NOBODY: 1.0}, _NO_TIME, {(): _NO_TIME}, True)
    own = settings.activities.get(name)
    if not own:
        return activity
    if own.pool:
        _require_known([own.pool], {*model.pools, *settings.pools}, f"des.activities.{name}.pool")
        activity = replace(activity, pools={own.pool: 1.0})
    if own.duration:
        activity = replace(activity, duration=_distribution(own.duration))
    if own.delay:
        activity = replace(activity, delays={(): _distribution(own.delay)}, delays_in_calendar_time=True)
    delays = {history: delay.scaled(own.delay_scale) for history, delay in activity.delays.items()}
    return replace(activity, duration=activity.duration.scaled(own.duration_scale), delays=delays)


def _pool(name: str, pool: Pool | None, own: PoolSettings | None) -> Pool:
    pool = pool or Pool(unlimited=True)
    if own is None:
        return pool
    place = f"des.pools.{name}"
    staff = pool.staff.minutes
    if own.hours:
        # Hours that were closed so far get the usual number of people.
        was_open = staff > 0
        usual = np.round(staff[was_open].mean())
        staff = Weekly.of_hours(own.hours).minutes * np.where(was_open, staff, usual)
    if own.staff:
        staff = own.staff * (staff > 0)
    elif not pool.has_people and (own.staff_scale != 1 or own.queue_limit is not None):
        raise InputError(place, "the pool has no number of people, so nobody queues", "Give it staff.")
    elif pool.unlimited and own.staff_scale != 1 and own.queue_limit is None:
        logger.warning(f"{place}.staff_scale changes no times, since staff set no limit there. Give it staff.")
    if own.service_factor:
        read = references(parse(own.service_factor, f"{place}.service_factor"))
        names = [f"{ref.name}(lagged)" if ref.lag else ref.name for ref in read]
        _require_known(names, ["queue", "staff"], f"{place}.service_factor")
    return replace(
        pool,
        staff=_scaled_staff(Weekly.of_slots(staff), own.staff_scale),
        unlimited=pool.unlimited and not own.staff and own.queue_limit is None,
        shift_hours=None if own.staff else pool.shift_hours,
        **own.model_dump(include={"discipline", "queue_limit", "service_factor"}, exclude_none=True),
    )


def _scaled_staff(staff: Weekly, factor: float) -> Weekly:
    """Whole people, and at least one whenever the pool is open."""
    rounded = np.floor(staff.minutes * factor + 0.5)
    return Weekly.of_slots(np.maximum(rounded, staff.minutes > 0))


def _arrivals(rate: Weekly, own: ArrivalSettings) -> Weekly:
    levels = rate.minutes
    if own.hours:
        levels = Weekly.of_hours(own.hours).minutes
        levels = levels * rate.minutes.sum() / levels.sum()
    if own.every:
        if not hours_of(own.every):
            raise InputError("des.arrivals.every", "it is 0", "Give the mean time between arrivals.")
        levels = levels / levels[levels > 0].mean() / hours_of(own.every)
    return Weekly.of_slots(levels * own.scale)
