"""The study's settings on top of a discovered model, or instead of one."""

from collections.abc import Iterable
from dataclasses import replace

import networkx as nx
import numpy as np

from pmsd_assets.config.des_settings import END, START, ArrivalSettings, DesSettings, PoolSettings, Time, hours_of
from pmsd_assets.des.discovery import NOBODY
from pmsd_assets.des.event_model import BEGIN, FINISH, Activity, Distribution, Model, Pool, Step, label
from pmsd_assets.des.weekly import Weekly
from pmsd_assets.equations.expression import references
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, listed, logger, suggest

_NO_TIME = Distribution("fixed", 0.0)


def with_settings(model: Model | None, settings: DesSettings) -> Model:
    """A name that the model lacks is new if the settings use it; otherwise it is a slip."""
    if model is None and not (settings.arrivals.every and START in settings.flow):
        raise InputError("des", "with no log, it must describe the model", "Give arrivals.every and flow.start.")
    model = model or Model(Weekly(), 0.0, {}, {}, {})
    flow = _flow(model, settings)
    used = {name for steps in flow.values() for step in steps for branch in step for name in branch}
    _require_known(settings.activities, used, "des.activities")
    activities = {name: _activity(model, name, settings) for name in sorted(used)}
    staffed = sorted({pool for activity in activities.values() for pool in activity.pools})
    _require_known(settings.pools, staffed, "des.pools")
    pools = {name: _pool(name, model.pools.get(name), settings.pools.get(name)) for name in staffed}
    variation = model.day_variation if settings.arrivals.day_variation is None else settings.arrivals.day_variation
    arrivals, demand = _arrivals(model.arrivals, settings.arrivals), () if settings.arrivals.every else model.demand
    return Model(arrivals, variation, flow, activities, pools, model.notes, model.holidays, demand)


def _require_known(names: Iterable[str], known: Iterable[str], place: str) -> None:
    known = sorted(known)
    for name in (name for name in names if name not in known):
        raise InputError(place, f"the model has no {name!r}", suggest(name, known))


def _flow(model: Model, settings: DesSettings) -> dict[tuple[str, ...], dict[Step, float]]:
    names = {*model.activities, *settings.activities}

    def step_of(text: str) -> Step:
        if text in names or text == END:
            return ((text,),) if text in names else FINISH
        step = tuple(tuple(name.strip() for name in branch.split(">")) for branch in text.split("&"))
        _require_known((name for branch in step for name in branch), names, "des.flow")
        return tuple(sorted(step))

    flow = {history: dict(steps) for history, steps in model.flow.items()}
    for source, weights in settings.flow.items():
        latest = BEGIN if source == START else label(step_of(source))
        if not (total := sum(weights.values())) or (latest == BEGIN and weights.get(END) and END not in names):
            raise InputError("des.flow", f"no activity follows {source!r}", "Give one a weight above 0.")
        flow = {history: steps for history, steps in flow.items() if history[-1] != latest}
        flow[latest,] = {step_of(text): weight / total for text, weight in weights.items() if weight}
    graph = nx.DiGraph(
        (history[-1], label(step) if step else FINISH) for history, steps in flow.items() for step in steps
    )
    reached = nx.descendants(graph, BEGIN) | {BEGIN}
    if endless := sorted(name for name in reached - {FINISH} if FINISH not in nx.descendants(graph, name) and name):
        raise InputError(
            "des.flow", f"a case never ends after {listed(endless)}", "Say what follows, such as {end: 1}."
        )
    return {history: steps for history, steps in flow.items() if history[-1] in reached}


def _distribution(time: Time) -> Distribution:
    mean = hours_of(time.mean)
    return Distribution(
        time.distribution, mean, hours_of(time.sd) if time.sd else mean * (time.distribution != "fixed")
    )


def _activity(model: Model, name: str, settings: DesSettings) -> Activity:
    activity = model.activities.get(name) or Activity({NOBODY: 1.0}, _NO_TIME, {(): _NO_TIME}, True)
    if not (own := settings.activities.get(name)):
        return activity
    if own.pool:
        _require_known([own.pool], {*model.pools, *settings.pools}, f"des.activities.{name}.pool")
    delays = {(): _distribution(own.delay)} if own.delay else activity.delays
    return Activity(
        {own.pool: 1.0} if own.pool else activity.pools,
        (_distribution(own.duration) if own.duration else activity.duration).scaled(own.duration_scale),
        {history: delay.scaled(own.delay_scale) for history, delay in delays.items()},
        activity.delays_in_calendar_time or bool(own.delay),
    )


def _pool(name: str, pool: Pool | None, own: PoolSettings | None) -> Pool:
    pool, place = pool or Pool(unlimited=True), f"des.pools.{name}"
    if own is None:
        return pool
    staff = pool.staff.minutes
    if own.hours:
        staff = Weekly.of_hours(own.hours).minutes * np.where(staff > 0, staff, np.round(staff[staff > 0].mean()))
    if own.staff:
        staff = own.staff * (staff > 0)
    elif not pool.has_people and (own.staff_scale != 1 or own.queue_limit is not None):
        raise InputError(place, "the pool has no number of people, so nobody queues", "Give it staff.")
    elif pool.unlimited and own.staff_scale != 1 and own.queue_limit is None:
        logger.warning(f"{place}.staff_scale changes no times, since staff set no limit there. Give it staff.")
    if own.service_factor:
        read = references(parse(own.service_factor, f"{place}.service_factor"))
        _require_known(
            (ref.name + "(lagged)" * bool(ref.lag) for ref in read), ["queue", "staff"], f"{place}.service_factor"
        )
    return replace(
        pool,
        staff=_scaled_staff(Weekly.of_slots(staff), own.staff_scale),
        unlimited=pool.unlimited and not own.staff and own.queue_limit is None,
        shift_hours=None if own.staff else pool.shift_hours,
        **own.model_dump(include={"discipline", "queue_limit", "service_factor"}, exclude_none=True),
    )


def _scaled_staff(staff: Weekly, factor: float) -> Weekly:
    """Whole people, and at least one whenever the pool is open."""
    return Weekly.of_slots(np.maximum(np.floor(staff.minutes * factor + 0.5), staff.minutes > 0))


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
