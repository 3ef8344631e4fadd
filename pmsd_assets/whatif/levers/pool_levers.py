"""The levers of the model's pools, and what is in doubt about their constants."""

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import CapacitySettings
from pmsd_assets.discovery.capacity.pools import Pool, recent_steps
from pmsd_assets.discovery.capacity.queues import CONSTANTS, LEVERS, basis_of
from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.expression import Number, Ref, call
from pmsd_assets.sdlog.catalogue import RESOURCES, SERVICE, split_name
from pmsd_assets.whatif.draft import Draft, Parameter
from pmsd_assets.whatif.levers.activities import LOGGED, WAIT

UTILISATION = "utilisation"
# An estimated utilisation is drawn within at most this share of it.
_WIDEST_SPREAD = 0.5
# The variability is drawn within this factor of its value.
_VARIABILITY_FACTOR = 1.5
# The log shows little of the top speed, so it is drawn within this share.
_SPEED_UP_SPREAD = 0.3


def add_pool_levers(draft: Draft, pools: list[Pool], table: pd.DataFrame, settings: CapacitySettings) -> None:
    """Offer `staff` and `service_factor` for change, and say of each pool's constants where they come from.

    Args:
        draft: A model with pools, which is changed in place.
        pools: What the log shows of them.
        table: Every active step up to today.
        settings: The utilisation that is given, or the range to cover where the log does not show it.
    """
    draft.levers += ["staff", "service_factor"]
    if len(pools) > 1:
        draft.levers += ["staff" + pool.scope for pool in pools]
    for pool in pools:
        _describe_constants(draft, pool, settings)
        _add_needed_staff(draft, pool.scope)
    recent = recent_steps(table)
    if RESOURCES in draft.equations:
        staff = sum(draft.parameters["usual_staff" + pool.scope].value for pool in pools)
        draft.aliases[RESOURCES] = "staff", staff / (recent[RESOURCES].mean() or np.nan)
    if SERVICE in draft.equations:
        draft.aliases[SERVICE] = "service_factor", 1 / (recent[SERVICE].mean() or np.nan)


def assumed_utilisations(draft: Draft) -> list[str]:
    """The constants that say how full those pools are of which the log cannot tell."""
    return [name for name in draft.doubts if name.startswith(UTILISATION) and draft.parameters[name].basis == "assumed"]


def as_if_full(draft: Draft) -> dict[str, np.ndarray]:
    """The `assumed_utilisations`, each at the middle of what is assumed."""
    return {name: np.array(np.mean(draft.doubts[name])) for name in assumed_utilisations(draft)}


def runs_with_full_staff(draft: Draft, doubted: Run) -> np.ndarray:
    """For each run of an ensemble that draws what is in doubt, whether it takes the staff to be as full as assumed."""
    name = assumed_utilisations(draft)[0]
    least, _ = draft.doubts[name]
    return doubted[name][0] >= least


def has_assumed_staff(draft: Draft) -> bool:
    """Whether the log does not show how many people there are, so that only changes in proportion mean anything."""
    return any(name.startswith("usual_staff[") and p.basis == "assumed" for name, p in draft.parameters.items())


def premise_of(draft: Draft, lever: str) -> str | None:
    """What must hold for a lever on capacity to act on queues, if the log cannot tell that of a pool it reaches."""
    base = split_name(lever)[0]
    acts_on_capacity = base in LEVERS or (base in LOGGED and base != WAIT)
    if not acts_on_capacity:
        return None
    reached = nx.descendants(draft.graph(), lever)
    for name in assumed_utilisations(draft):
        scope = split_name(name)[1]
        if "work_capacity" + scope in reached:
            low, high = draft.doubts[name]
            return f"the staff are {low:.0%} to {high:.0%} full, which the log cannot tell"
    return None


def _add_needed_staff(draft: Draft, scope: str) -> None:
    """The people whom a step's new work and the pool's other work would keep busy."""
    for_own_work = Ref("joining_queue" + scope) / Ref("cases_per_person" + scope)
    for_other_work = Ref("other_work" + scope) * Ref("usual_staff" + scope)
    utilisation = draft.parameters[UTILISATION + scope].value
    staff = draft.parameters["usual_staff" + scope].value
    needed = call("+", for_own_work, for_other_work)
    draft.define("needed_staff" + scope, needed, "resources", initial=utilisation * staff)


def _describe_constants(draft: Draft, pool: Pool, settings: CapacitySettings) -> None:
    for name, (_, meaning) in CONSTANTS.items():
        constant = draft.equations[name + pool.scope].expression
        assert isinstance(constant, Number)
        value = constant.value
        basis = basis_of(name, pool, settings)
        if name == UTILISATION and basis == "assumed":
            meaning = "Share of people's time that the log shows to be taken; it may be far more"
        low, high = _bounds_of_doubt(name, value, pool, settings)
        if (low, high) != (value, value):
            draft.doubts[name + pool.scope] = (low, high)
        draft.parameters[name + pool.scope] = Parameter(value, basis, meaning, min(low, value), high)


def _bounds_of_doubt(name: str, value: float, pool: Pool, settings: CapacitySettings) -> tuple[float, float]:
    """Between which values a pool's constant is drawn. Both are its `value` if it is not in doubt."""
    basis = basis_of(name, pool, settings)
    if name == UTILISATION and basis == "estimated":
        # An even draw of this width has the estimate's standard error.
        spread = min(np.sqrt(3) * pool.utilisation_error, _WIDEST_SPREAD) * value
        return value - spread, value + spread
    if name == UTILISATION and basis == "assumed":
        low, high = settings.assumed_utilisation
        return max(value, low), max(value, high)
    if name == "variability":
        return value / _VARIABILITY_FACTOR, value * _VARIABILITY_FACTOR
    if name == "speed_up":
        return value * (1 - _SPEED_UP_SPREAD), value * (1 + _SPEED_UP_SPREAD)
    return value, value
