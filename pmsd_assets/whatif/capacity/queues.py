"""The capacity structure: a queue before each pool of staff.

The discovered equations already hold the queues that the log had. So each queue is modelled twice, for the
scenario and for the baseline, and only the difference joins the stock. In the baseline that is exactly 0.
"""

from dataclasses import dataclass, replace
from functools import partial

import networkx as nx
import numpy as np

from pmsd_assets.config.scenario import CapacitySettings
from pmsd_assets.discovery.candidates.profile import profile_expression
from pmsd_assets.equations.engine import run
from pmsd_assets.equations.expression import Expr, Number, Ref, total
from pmsd_assets.sdlog.catalogue import ARRIVALS, scope_name
from pmsd_assets.whatif.capacity.pools import Pool
from pmsd_assets.whatif.draft import OF_BASELINE, Basis, Draft

# The queue solves queue = lag(queue) + demand - rate * u, where the utilisation u is the one at which a steady
# queue is that long: variability * load ^ sqrt(2 * (staff + 1)) / (1 - u), by Sakasegawa's approximation.
# The small numbers keep divisors above 0.
_QUEUE = {
    "reaching": "lag(reaching, 1) + (inflow - lag(reaching, 1)) / (1 + lead)",
    "demand": "max(0, reaching) * tasks_per_case",
    "effort": "service_factor * (1 - speed_up * lag(queue, 1) / (lag(queue, 1) + half_point * staff + 0.000001))",
    "person_rate": "usual_arrivals * tasks_per_case / utilisation / usual_staff * efficiency / max(effort, 0.000001)",
    "rate": "max(0.000001, staff * shift * person_rate)",
    "excess": "lag(queue, 1) + demand - rate",
    "crowding": "variability * min(1, demand / rate) ^ sqrt(2 * (max(staff, 0) + 1))",
    "queue": "(excess + sqrt(excess * excess + 4 * crowding * rate)) / 2",
    "hours": "max(0, lag(queue, 1) + demand - queue) / tasks_per_case * hours_per_case * effort",
    "held": "queue + hours / (shift * working_hours_per_step + 0.001)",
}
# The names in `_QUEUE` that are the same for every pool.
_SHARED = ("usual_arrivals", "working_hours_per_step")
# Calibration searches the variability within these bounds, until its logarithm is known to within the tolerance.
_VARIABILITY_BOUNDS, _LOG_TOLERANCE = (0.01, 50.0), 0.01
# The queue's equations divide by the utilisation.
_LEAST_UTILISATION = 0.001
# Runs draw an estimated utilisation within at most this share of it.
_WIDEST_SPREAD = 0.5


@dataclass(frozen=True)
class RecentMeans:
    """The cases that arrive in a step lately, and a step's working hours."""

    arrivals: float
    working_hours: float


def scope_of(pool: Pool) -> str:
    return scope_name("organisation", pool.name)


def add_queues(draft: Draft, pools: list[Pool], usual: RecentMeans, settings: CapacitySettings) -> None:
    """Add a queue before each pool, for the scenario and for the baseline.

    That brings the levers `staff`, `service_factor` and `efficiency`, the cases `held` by the pools, and the
    `hours` that they work. The queues start from where the real arrivals up to today leave them.

    Args:
        draft: The model, which is changed in place.
        pools: The pools, upstream first.
        usual: The recent arrivals and the working hours of a step.
        settings: The utilisation that is given, or the range to assume where the log does not show it.
    """
    scopes = [scope_of(pool) for pool in pools]
    for pool in pools:
        _add_parameters(draft, pool, usual, settings, len(pools))

    def summed(base: str) -> Expr:
        return total(Ref(base + scope) for scope in scopes)

    draft.define("usual_staff", summed("usual_staff"), "resources")
    draft.define("hours_per_case", summed("hours_per_case"), "hours")
    draft.define("staff", Ref("usual_staff"), "resources")
    draft.define("service_factor", Number(1.0))
    draft.define("efficiency", Number(1.0))
    draft.levers += ["staff", "service_factor", *("staff" + scope for scope in scopes if len(scopes) > 1)]
    for scope in scopes:
        draft.define("staff" + scope, Ref("usual_staff" + scope) * (Ref("staff") / Ref("usual_staff")), "resources")
        draft.define("service_factor" + scope, Ref("service_factor"))
        draft.define("efficiency" + scope, Ref("efficiency"))
    draft.define("total_staff", summed("staff"), "resources")
    _add_pools(draft, pools, OF_BASELINE, usual, {})
    today = _replayed(draft, [OF_BASELINE + base + scope for base in ("queue", "reaching") for scope in scopes])
    for prefix in (OF_BASELINE, ""):
        _add_pools(draft, pools, prefix, usual, {name.removeprefix(OF_BASELINE): v[-1] for name, v in today.items()})
        for base, unit in (("held", "cases"), ("hours", "hours/step")):
            draft.define(prefix + base, total(Ref(f"{prefix}pool.{base}{scope}") for scope in scopes), unit)
        efforts = (Ref(f"{prefix}pool.effort{scope}") * Ref("hours_per_case" + scope) for scope in scopes)
        draft.define(prefix + "mean_effort", total(efforts), "hours")
    for scope in scopes:
        needed = Ref(f"pool.demand{scope}") / Ref(f"pool.person_rate{scope}")
        start = draft.parameters["utilisation" + scope].value * draft.parameters["usual_staff" + scope].value
        draft.define("needed_staff" + scope, needed, "resources", start)


def with_calibrated_queue(pool: Pool, draft: Draft, usual: RecentMeans) -> Pool:
    """Set the variability so that the real arrivals give the mean queue that the log shows.

    Args:
        pool: The pool as it was measured.
        draft: A model with the real arrivals and the constants of a step. It is not changed.
        usual: The recent arrivals and the working hours of a step.

    Returns:
        The pool with that variability, or as it is if the log shows no queue.
    """
    from scipy.optimize import brentq

    if np.isnan(pool.queue):
        return pool
    draft, scope = draft.copy(), scope_of(pool)
    _add_parameters(draft, pool, usual, CapacitySettings(), 1)
    _add_pools(draft, [pool], OF_BASELINE, usual, {})

    def gap(log_variability: float) -> float:
        draft.define("variability" + scope, Number(float(np.exp(log_variability))))
        (queue,) = _replayed(draft, [f"{OF_BASELINE}queue{scope}"]).values()
        return float(queue.mean() - pool.queue)

    low, high = np.log(_VARIABILITY_BOUNDS)
    if gap(low) >= 0:
        log_variability = low
    elif gap(high) <= 0:
        log_variability = high
    else:
        log_variability = brentq(gap, low, high, xtol=_LOG_TOLERANCE)
    return replace(pool, variability=float(np.exp(log_variability)))


def _replayed(draft: Draft, names: list[str]) -> dict[str, np.ndarray]:
    """The baseline's queues through the real steps before today."""
    graph = draft.graph()
    needed = set(names).union(*(nx.ancestors(graph, name) for name in names))
    values = run([e for name, e in draft.equations.items() if name in needed], draft.history, 0, draft.history.split)
    return {name: values[name] for name in names}


def _add_pools(draft: Draft, pools: list[Pool], prefix: str, usual: RecentMeans, state: dict[str, float]) -> None:
    """Write each pool's queue under the prefix, starting from `state`, or else empty."""
    inflow: Expr = Ref(prefix + ARRIVALS)
    for pool in pools:
        scope = scope_of(pool)
        names = {name: f"{prefix}pool.{name}{scope}" for name in (*_QUEUE, "inflow")}
        names |= {name: prefix + name + scope for name in ("queue", "reaching")} | {name: name for name in _SHARED}
        if prefix:
            names |= {"staff": "usual_staff" + scope, "service_factor": "one", "efficiency": "one"}
            draft.define("one", Number(1.0))
        for name in _QUEUE:
            draft.equations.pop(names[name], None)
        draft.define(names["inflow"], inflow, "cases/step")
        draft.write(_QUEUE, partial(_full_name, names, scope))
        for name, unit, start in (("queue", "cases", 0.0), ("reaching", "cases/step", usual.arrivals)):
            draft.define(names[name], draft.equations[names[name]].expression, unit, state.get(name + scope, start))
        # A case that joins this queue brings no work to the pools after it.
        inflow = Ref(names["inflow"]) - (Ref(names["queue"]) - Ref(names["queue"], 1))


def _full_name(names: dict[str, str], scope: str, name: str) -> str:
    return names.get(name, name + scope)


def _add_parameters(draft: Draft, pool: Pool, usual: RecentMeans, settings: CapacitySettings, pools: int) -> None:
    """Add a pool's constants: estimated where the log shows them, and otherwise assumed."""
    scope, (low, high) = scope_of(pool), settings.assumed_utilisation
    shown: Basis = "assumed" if np.isnan(pool.utilisation) else "estimated"
    basis: Basis = shown
    if settings.utilisation:
        utilisation, spread, basis = settings.utilisation, 0.0, "given"
    elif shown == "assumed":
        utilisation, spread = (low + high) / 2, (high - low) / 2
    else:
        # An even draw of this width has the estimate's standard error.
        utilisation = max(pool.utilisation, _LEAST_UTILISATION)
        spread = min(np.sqrt(3) * pool.utilisation_error, _WIDEST_SPREAD) * utilisation
    draft.constant("utilisation" + scope, utilisation, basis, "Recent work over capacity, with no queue", spread)

    def constant(name: str, value: float, otherwise: float, meaning: str, unit: str = "") -> float:
        known = not np.isnan(value)
        basis: Basis = "estimated" if known else "assumed"
        draft.constant(name + scope, value if known else otherwise, basis, meaning, unit=unit)
        return value if known else otherwise

    busy = pool.hours_per_case * usual.arrivals / usual.working_hours
    staff = constant(
        "usual_staff", pool.staff, np.nan_to_num(busy / utilisation) or 1 / pools, "People a day", "resources"
    )
    filling = staff * usual.working_hours * utilisation / usual.arrivals
    constant("hours_per_case", pool.hours_per_case, filling, "Working hours per arriving case", "hours")
    constant("tasks_per_case", pool.tasks_per_case, 1, "Hours per case over the hours that a waiting case still needs")
    constant("lead", pool.lead, 0, "Steps from a case's arrival to its work")
    draft.constant("variability" + scope, pool.variability, shown, "How much chance adds to the queue")
    draft.constant("speed_up" + scope, pool.speed_up, shown, "Share of service time saved under an endless queue")
    draft.constant("half_point" + scope, pool.half_point, shown, "Waiting cases per person for half of that")
    draft.define("shift" + scope, profile_expression(dict(pool.shifts)))
