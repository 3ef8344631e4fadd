"""The equations of the pools. Cases pass one pool after the other: each has a queue, and then the work itself."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pmsd_assets.config.scenario import CapacitySettings
from pmsd_assets.discovery.capacity.evidence import MOST_AT_ONCE
from pmsd_assets.discovery.capacity.pools import Pool
from pmsd_assets.equations.engine import run_many
from pmsd_assets.equations.equation import Contents, Equation, balance
from pmsd_assets.equations.expression import Expr, Number, Ref, call, rounded, substitute, total
from pmsd_assets.equations.history import History
from pmsd_assets.equations.syntax import parse
from pmsd_assets.forecast.weekly_profile import profile_expression
from pmsd_assets.sdlog.catalogue import ARRIVALS, FLOW_UNIT, STOCK

Basis = Literal["estimated", "assumed", "given"]
QUEUE = "queue"
WORKED_ON = "being_worked_on"
HANDED_ON = "handed_on"
LEVERS = {"staff", "service_factor", "efficiency"}
# By name, the unit and the meaning of each pool's constants.
CONSTANTS = {
    "utilisation": ("", "Share of people's time that is taken, at the pace of work with no queue"),
    "usual_staff": ("resources", "People a day"),
    "hours_per_case": ("hours/cases", "Working hours per arriving case"),
    "visiting_share": ("", "Share of the cases that come to the pool"),
    "task_steps": ("steps", "How long a case is being worked on"),
    "overhead": ("", "Share of the time per task that the log does not show"),
    "other_work": ("", "Share of people's time that goes to other work"),
    "variability": ("cases", "How much chance adds to the queue"),
    "speed_up": ("", "Share of service time saved under an endless queue"),
    "half_point": ("cases/resources", "Waiting cases per person for half of the speed-up"),
}
# A steady queue at the load u holds variability / (1 - u) - slack cases. That is Sakasegawa's approximation for
# several servers, in a form that can be solved for the queue at a step's end. In it more work never shortens the
# queue, and more people never lengthen it. `work_capacity` is at top speed. Small numbers keep divisors above 0.
_POOL = {
    "staff": ("resources", "usual_staff * all.staff / all.usual_staff"),
    "service_factor": ("", "all.service_factor"),
    "efficiency": ("", "all.efficiency"),
    "cases_per_person": (
        "cases/resources/step",
        "all.usual_arrivals * visiting_share / max(utilisation - other_work, 0.000001) / usual_staff"
        " / max(overhead + (1 - overhead) * service_factor, 0.001)",
    ),
    "work_capacity": (
        FLOW_UNIT,
        "shift * max(0, staff * efficiency - other_work * usual_staff) * cases_per_person / (1 - speed_up)",
    ),
    "joining_queue": (FLOW_UNIT, "visiting_share * reaching"),
    "excess": ("cases", "lag(queue, 1) + joining_queue - work_capacity"),
    "slack": ("cases", "variability / (1 - (1 - speed_up) * (1 - 1 / (0.75 * sqrt(2 * (max(staff, 0) + 1)))))"),
    "left_waiting": (
        "cases",
        "max(0, (excess - slack + sqrt((excess + slack) * (excess + slack) + 4 * variability * work_capacity)) / 2)",
    ),
    "starting_work": (FLOW_UNIT, "max(0, lag(queue, 1) + joining_queue - left_waiting)"),
    "effect_of_queue_on_service": ("", "1 - speed_up * left_waiting / (left_waiting + half_point * usual_staff)"),
    "completing_work": (
        FLOW_UNIT,
        "(lag(being_worked_on, 1) + starting_work) / (1 + task_steps * service_factor * effect_of_queue_on_service)",
    ),
}
_PARSED = {name: (unit, parse(text)) for name, (unit, text) in _POOL.items()}
# A pool that the log shows no work of still has a capacity, but one that no demand reaches.
_LEAST_UTILISATION = 1e-6
# The variabilities among which the one that gives the real mean queue is sought.
_VARIABILITIES = np.geomspace(0.01, 50, 40)
# The steady queue has no end at full load, so it is taken at no more than this one.
_FULLEST_STEADY = 0.97
# The pools are run through at most this many of the latest steps.
_LATEST_STEPS = 500
# Queues that hold less of the backlog are not where it rises.
_LEAST_WAITING_SHARE = 0.01


@dataclass(frozen=True)
class Queue:
    """A pool as the model has it.

    Attributes:
        pool: What the log shows of it.
        constants: A value for each name in `CONSTANTS`.
        shares: The shares of the backlog that wait for it and that it works on, on average.
        starts: Those two stocks when a run starts; None for their shares of that day's backlog.
    """

    pool: Pool
    constants: dict[str, float]
    shares: tuple[float, float] = (0.0, 0.0)
    starts: tuple[Expr, Expr] | None = None


def queues_of(pools: list[Pool], history: History, settings: CapacitySettings, holds_backlog: bool) -> list[Queue]:
    """Give each pool its constants. Where the log cannot tell how full one is, it is only as full as the log shows.

    Args:
        pools: The pools, upstream first.
        history: The steps before the holdout.
        settings: May give the utilisation.
        holds_backlog: Whether the pools take over their usual share of the backlog. If not, the other equations
            keep all of it, and a measured pool holds only the work that exceeds its capacity.

    Returns:
        The queues. Fed with the real arrivals, they are as long as the log's, and no longer than its backlog.
    """
    queues = [Queue(pool, _constants(pool, settings, len(pools))) for pool in pools]
    if settings.people:
        scale = settings.people / sum(queue.constants["usual_staff"] for queue in queues)
        queues = [_scaled(queue, ["usual_staff"], scale) for queue in queues]
    if not holds_backlog:
        return [_holding_only_excess(queue) for queue in queues]
    if not settings.utilisation:
        queues = [_calibrated(queue, history) for queue in queues]

    measured_steps = int(np.nan_to_num(pools[0].measured_steps))
    first = max(history.first, len(history) - min(measured_steps, _LATEST_STEPS))
    first = min(first, len(history) - 1)
    held = _mean_cases_held(queues, history, first)
    backlog = history.values[STOCK][first:].mean()
    for row, pool in zip(held, pools, strict=True):
        if pool.utilisation > 1 and pool.queue > 0 and not settings.utilisation:
            # That run began with no queue, and an overloaded pool never forgets the one that it had.
            measured_backlog = history.values[STOCK][-measured_steps:].mean()
            missing = backlog * pool.queue / measured_backlog - row[0]
            room = backlog - held.sum()
            row[0] += max(min(missing, room), 0)
    if held.sum() > backlog and not settings.utilisation:
        # Work that is always done by the end of a step is in no backlog.
        cut = backlog / held.sum()
        queues = [_scaled(queue, ["task_steps", "variability"], cut) for queue in queues]
    shares = held / (max(backlog, held.sum()) or 1)
    return _with_shares(queues, shares, backlog)


def _holding_only_excess(queue: Queue) -> Queue:
    constants = {"task_steps": 0.0}
    if queue.pool.is_measured:
        constants["variability"] = float(_VARIABILITIES[0])
    return _with(queue, constants)


def _mean_cases_held(queues: list[Queue], history: History, first: int) -> np.ndarray:
    """A row per pool: the cases that wait and those that are worked on, under the real arrivals from step `first`."""
    values = run_many(queue_equations(queues), history, first, len(history), {}, 1)
    rows = []
    for queue in queues:
        scope = queue.pool.scope
        rows.append([values[QUEUE + scope].mean(), values[WORKED_ON + scope].mean()])
    return np.array(rows)


def _with_shares(queues: list[Queue], shares: np.ndarray, usual_backlog: float) -> list[Queue]:
    """Give the queues their `shares` of the backlog, a row each, and the stocks that they start a run with."""
    waiting_share, worked_on_share = shares.sum(axis=0)
    # People cannot work on more cases at once because the backlog is high, so the pools' extra cases are waiting.
    usual_part = call("min", Ref(STOCK, 1), rounded(usual_backlog))
    all_pooled = float(waiting_share + worked_on_share) * Ref(STOCK, 1)
    all_waiting = all_pooled - float(worked_on_share) * usual_part
    placed = []
    for queue, (waiting, worked_on) in zip(queues, shares.tolist(), strict=True):
        starts = None
        if waiting_share >= _LEAST_WAITING_SHARE:
            starts = (float(waiting / waiting_share) * all_waiting, worked_on * usual_part)
        placed.append(replace(queue, shares=(waiting, worked_on), starts=starts))
    return placed


def basis_of(constant: str, pool: Pool, settings: CapacitySettings) -> Basis:
    """Where one of a pool's `CONSTANTS` comes from."""
    if constant == "utilisation" and settings.utilisation:
        return "given"
    if constant == "usual_staff" and settings.people:
        return "given"
    # The measurement that each constant rests on. All others are known where the utilisation is.
    measurements = {
        "usual_staff": pool.staff,
        "hours_per_case": pool.hours_per_case,
        "task_steps": pool.hours_per_case,
        "visiting_share": pool.visiting_share,
    }
    measurement = measurements.get(constant, pool.utilisation)
    return "assumed" if np.isnan(measurement) else "estimated"


def queue_equations(queues: list[Queue]) -> list[Equation]:
    """The levers `staff`, `service_factor` and `efficiency`, and each pool's queue. `HANDED_ON` leaves the last."""

    def summed(name: str) -> Expr:
        return total(Ref(name + queue.pool.scope) for queue in queues)

    equations = [
        Equation("usual_arrivals", Number(rounded(queues[0].pool.arrivals)), FLOW_UNIT),
        Equation("usual_staff", summed("usual_staff"), "resources"),
        Equation("hours_per_case", summed("hours_per_case"), "hours/cases"),
        Equation("staff", Ref("usual_staff"), "resources"),
        Equation("service_factor", Number(1.0)),
        Equation("efficiency", Number(1.0)),
        Equation("total_staff", summed("staff"), "resources"),
    ]
    reaching: Expr = Ref(ARRIVALS)
    for queue in queues:
        scope = queue.pool.scope
        equations += [Equation("reaching" + scope, reaching, FLOW_UNIT), *_pool_equations(queue)]
        reaching = Ref("reaching" + scope) - Ref("joining_queue" + scope) + Ref("completing_work" + scope)
    return [*equations, Equation(HANDED_ON, reaching, FLOW_UNIT)]


def _pool_equations(queue: Queue) -> list[Equation]:
    scope = queue.pool.scope

    def in_scope(ref: Ref) -> Expr:
        if ref.name.startswith("all."):
            return Ref(ref.name.removeprefix("all."), ref.lag)
        return Ref(ref.name + scope, ref.lag)

    def stock(name: str, inflow: str, outflow: str, share: float, start: Expr | None) -> Equation:
        level = balance(name + scope, [inflow + scope], [outflow + scope])
        return Equation(name + scope, level, "cases", Contents(STOCK, share), start)

    equations = []
    for name, value in queue.constants.items():
        unit, _ = CONSTANTS[name]
        equations.append(Equation(name + scope, Number(rounded(value)), unit))
    equations.append(Equation("shift" + scope, profile_expression(dict(queue.pool.shifts))))
    for name, (unit, expression) in _PARSED.items():
        equations.append(Equation(name + scope, substitute(expression, in_scope), unit))

    waiting_share, worked_on_share = queue.shares
    waiting_at_start, worked_on_at_start = queue.starts or (None, None)
    equations.append(stock(QUEUE, "joining_queue", "starting_work", waiting_share, waiting_at_start))
    equations.append(stock(WORKED_ON, "starting_work", "completing_work", worked_on_share, worked_on_at_start))
    return equations


def _constants(pool: Pool, settings: CapacitySettings, pools: int) -> dict[str, float]:
    shown = pool.utilisation if pool.is_measured else pool.least_utilisation
    utilisation = max(settings.utilisation or shown, _LEAST_UTILISATION)
    # Staff and hours that the log lacks only scale the levers; they have no effect on the baseline.
    likely_utilisation = settings.utilisation or float(np.mean(settings.assumed_utilisation))
    hours_per_person_and_case = likely_utilisation * pool.step_hours / pool.arrivals
    staff_by_hours = np.nan_to_num(pool.hours_per_case / hours_per_person_and_case)
    staff = np.nan_to_num(pool.staff) or staff_by_hours or 1 / pools
    has_effort = pool.is_measured or pool.at_once <= MOST_AT_ONCE
    return {
        "utilisation": utilisation,
        "usual_staff": staff,
        "hours_per_case": np.nan_to_num(pool.hours_per_case) or staff * hours_per_person_and_case,
        "visiting_share": pool.visiting_share,
        "task_steps": pool.hours_per_case / pool.visiting_share / pool.step_hours if has_effort else 0.0,
        "overhead": pool.overhead,
        "other_work": pool.other_work and pool.other_work * utilisation / pool.utilisation,
        "variability": pool.variability,
        "speed_up": pool.speed_up,
        "half_point": pool.half_point,
    }


def _with(queue: Queue, constants: dict[str, float]) -> Queue:
    return replace(queue, constants=queue.constants | constants)


def _scaled(queue: Queue, names: list[str], factor: float) -> Queue:
    return _with(queue, {name: factor * queue.constants[name] for name in names})


def _calibrated(queue: Queue, history: History) -> Queue:
    """Set a measured pool's variability so that the real arrivals give the log's mean queue.

    Where the log hides that queue, the length that queueing theory gives serves.
    """
    pool = queue.pool
    if not pool.is_measured:
        return queue
    first = max(0, len(history) - min(int(pool.measured_steps), _LATEST_STEPS))
    wanted = pool.queue
    if np.isnan(wanted):
        load = min(pool.utilisation * history.values[ARRIVALS][first:].mean() / pool.arrivals, _FULLEST_STEADY)
        wanted = pool.variability * load ** np.sqrt(2 * (pool.staff + 1)) / (1 - load)
    tried = {"variability" + pool.scope: np.tile(_VARIABILITIES, (len(history) - first, 1))}
    values = run_many(queue_equations([queue]), history, first, len(history), tried, len(_VARIABILITIES))
    lengths = np.maximum.accumulate(values[QUEUE + pool.scope].mean(axis=0))
    if lengths[-1] <= wanted:
        # At a light load no variability gives a queue, so its length says nothing.
        return queue
    return _with(queue, {"variability": float(np.interp(wanted, lengths, _VARIABILITIES))})
