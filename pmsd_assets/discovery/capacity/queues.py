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
QUEUE, WORKED_ON, HANDED_ON = "queue", "being_worked_on", "handed_on"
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
        queues = [_with(queue, {"usual_staff": scale * queue.constants["usual_staff"]}) for queue in queues]
    if not holds_backlog:
        least = {"task_steps": 0.0, "variability": float(_VARIABILITIES[0])}
        return [_with(queue, least if queue.pool.is_measured else {"task_steps": 0.0}) for queue in queues]
    queues = [_calibrated(q, history) if q.pool.is_measured and not settings.utilisation else q for q in queues]
    first = max(history.first, len(history) - _LATEST_STEPS, len(history) - int(np.nan_to_num(pools[0].measured_steps)))
    first = min(first, len(history) - 1)
    values = run_many(queue_equations(queues), history, first, len(history), {}, 1)
    held = np.array([[values[stock + queue.pool.scope].mean() for stock in (QUEUE, WORKED_ON)] for queue in queues])
    backlog = history.values[STOCK][first:].mean()
    if held.sum() > backlog and not settings.utilisation:
        # Work that is always done by the end of a step is in no backlog.
        cut = backlog / held.sum()
        queues = [_with(q, {name: cut * q.constants[name] for name in ("task_steps", "variability")}) for q in queues]
    shares = held / (max(backlog, held.sum()) or 1)
    queues = [replace(queue, shares=(row[0], row[1])) for queue, row in zip(queues, shares.tolist(), strict=True)]
    waiting, worked_on = shares.sum(axis=0)
    if waiting < _LEAST_WAITING_SHARE:
        return queues
    # People cannot work on more cases at once because the backlog is high, so the pools' extra cases are waiting.
    usual_part = call("min", Ref(STOCK, 1), rounded(backlog))
    all_waiting = float(waiting + worked_on) * Ref(STOCK, 1) - float(worked_on) * usual_part
    return [replace(q, starts=(float(q.shares[0] / waiting) * all_waiting, q.shares[1] * usual_part)) for q in queues]


def basis_of(constant: str, pool: Pool, settings: CapacitySettings) -> Basis:
    """Where one of a pool's `CONSTANTS` comes from."""
    if (constant == "utilisation" and settings.utilisation) or (constant == "usual_staff" and settings.people):
        return "given"
    logged = {"usual_staff": pool.staff, "hours_per_case": pool.hours_per_case, "task_steps": pool.hours_per_case}
    logged["visiting_share"] = pool.visiting_share
    return "assumed" if np.isnan(logged.get(constant, pool.utilisation)) else "estimated"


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
        return Ref(ref.name.removeprefix("all.") if ref.name.startswith("all.") else ref.name + scope, ref.lag)

    equations = [Equation(name + scope, Number(rounded(v)), CONSTANTS[name][0]) for name, v in queue.constants.items()]
    equations.append(Equation("shift" + scope, profile_expression(dict(queue.pool.shifts))))
    equations += [Equation(name + scope, substitute(tree, in_scope), unit) for name, (unit, tree) in _PARSED.items()]
    stocks = (QUEUE, "joining_queue", "starting_work"), (WORKED_ON, "starting_work", "completing_work")
    for (stock, inflow, outflow), share, start in zip(stocks, queue.shares, queue.starts or (None, None), strict=True):
        level = balance(stock + scope, [inflow + scope], [outflow + scope])
        equations.append(Equation(stock + scope, level, "cases", Contents(STOCK, share), start))
    return equations


def _constants(pool: Pool, settings: CapacitySettings, pools: int) -> dict[str, float]:
    shown = pool.utilisation if pool.is_measured else pool.least_utilisation
    utilisation = max(settings.utilisation or shown, _LEAST_UTILISATION)
    # Staff and hours that the log lacks only scale the levers; they have no effect on the baseline.
    filled = (settings.utilisation or float(np.mean(settings.assumed_utilisation))) * pool.step_hours / pool.arrivals
    staff = np.nan_to_num(pool.staff) or np.nan_to_num(pool.hours_per_case / filled) or 1 / pools
    has_effort = pool.is_measured or pool.at_once <= MOST_AT_ONCE
    return {
        "utilisation": utilisation,
        "usual_staff": staff,
        "hours_per_case": np.nan_to_num(pool.hours_per_case) or staff * filled,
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


def _calibrated(queue: Queue, history: History) -> Queue:
    """With the variability at which the real arrivals give the log's mean queue, or where that is hidden, theory's."""
    pool = queue.pool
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
