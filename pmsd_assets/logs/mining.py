"""Process mining with pm4py: roles, and the cases that deviate from a discovered model."""

from collections import Counter
from itertools import pairwise

import pandas as pd

from pmsd_assets.logs.third_party import import_pm4py

_MAINSTREAM_SHARE = 0.8
_MOST_VARIANTS = 200
_NOISE_THRESHOLD = 0.2


def discover_roles(events: pd.DataFrame) -> dict[str, str]:
    """The role of each activity that has resources: activities done by much the same people share one."""
    import_pm4py()
    from pm4py.algo.organizational_mining.roles.common import algorithm

    pairs = Counter(events.groupby(["resource", "activity"]).size().to_dict())
    roles = sorted(sorted(role.activities) for role in algorithm.apply(pairs)) if pairs else []
    return {activity: f"role {number}" for number, role in enumerate(roles, 1) for activity in role}


def deviating_cases(events: pd.DataFrame) -> pd.Series:
    """The first deviation of each case that has one, by case.

    The model is the inductive miner's, from the commonest variants. A case deviates if it begins,
    ends or takes a direct step in a way that the model's footprint does not allow.
    """
    pm4py = import_pm4py()
    from pm4py.algo.discovery.inductive import algorithm
    from pm4py.algo.discovery.inductive.dtypes.im_ds import IMDataStructureUVCL
    from pm4py.algo.discovery.inductive.variants.imf import IMFUVCL

    steps: dict[str, list[str]] = {}
    firsts = events[~events["resumed"]]
    for case, activity in zip(firsts["case"].tolist(), firsts["activity"].tolist(), strict=True):
        steps.setdefault(case, []).append(activity)
    traces = {case: tuple(trace) for case, trace in steps.items()}
    variants = Counter(traces.values())
    mainstream: Counter[tuple[str, ...]] = Counter()
    for variant, count in sorted(variants.items(), key=lambda item: (-item[1], item[0]))[:_MOST_VARIANTS]:
        if mainstream.total() < _MAINSTREAM_SHARE * len(traces):
            mainstream[variant] = count
    parameters = {"noise_threshold": _NOISE_THRESHOLD, "multiprocessing": False}
    tree = algorithm.pt_util.fold(IMFUVCL(parameters).apply(IMDataStructureUVCL(mainstream), parameters))
    footprint = pm4py.discover_footprints(tree)
    allowed = footprint["sequence"] | footprint["parallel"]

    def deviation(trace: tuple[str, ...], finished: bool) -> str | None:
        if trace[0] not in footprint["start_activities"]:
            return f"begins with {trace[0]}"
        if step := next((step for step in pairwise(trace) if step not in allowed), None):
            return f"{step[1]} follows {step[0]}"
        return f"ends with {trace[-1]}" if finished and trace[-1] not in footprint["end_activities"] else None

    open_cases = set(events.loc[~events["finished"], "case"]) if "finished" in events else set()
    found = {case: deviation(trace, case not in open_cases) for case, trace in traces.items()}
    return pd.Series(found, dtype="str").dropna()
