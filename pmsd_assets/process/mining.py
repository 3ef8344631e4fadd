"""Process mining with pm4py: roles, and the cases that deviate from a discovered model."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pmsd_assets.third_party import import_pm4py

_MAINSTREAM_SHARE = 0.8
_MOST_VARIANTS = 200
_NOISE_THRESHOLD = 0.2
_MOST_ACTIVITIES, _MOST_ROLE_PEOPLE = 30, 200
_BETWEEN = "\0"


def discover_roles(events: pd.DataFrame) -> dict[str, str]:
    """The role of each activity that has resources: activities done by much the same people share one."""
    return roles_of(who_does_what(events))


def who_does_what(events: pd.DataFrame) -> pd.DataFrame:
    return events.groupby(["resource", "activity"], dropna=False).size().reset_index(name="events")


def roles_of(work: pd.DataFrame) -> dict[str, str]:
    """pm4py's time is cubic in the activities, so it gets the commonest. Each other joins the role most like it."""
    import_pm4py()
    from pm4py.algo.organizational_mining.roles.common import algorithm

    work = work.dropna(subset="resource")
    if work.empty:
        return {}
    events = work.groupby([_people(work), "activity"])["events"].sum()
    table = events.unstack(fill_value=0)
    common = table.sum().nlargest(_MOST_ACTIVITIES).index
    pairs = Counter(events[events.index.isin(common, level="activity")].to_dict())
    roles = sorted(sorted(role.activities) for role in algorithm.apply(pairs))
    shares = np.array([table[role].sum(axis="columns") / table[role].sum().sum() for role in roles])
    for activity, own in (table / table.sum()).drop(columns=common).items():
        roles[np.minimum(shares, own.to_numpy()).sum(axis=1).argmax()].append(activity)
    return {activity: f"role {number}" for number, role in enumerate(roles, 1) for activity in role}


def _people(work: pd.DataFrame) -> pd.Series:
    """Numbers for the busiest resources. The others count as one per main activity."""
    events = work.groupby("resource")["events"]
    main = work.loc[events.transform("idxmax"), "activity"].factorize()[0]
    rank = work["resource"].map(events.sum().rank(method="first", ascending=False)).astype("int64")
    return rank.where(rank <= _MOST_ROLE_PEOPLE, -main).rename("person")


def deviating_cases(events: pd.DataFrame) -> pd.Series:
    return deviations(traces(events))


def traces(events: pd.DataFrame) -> pd.DataFrame:
    """Each case with its activities as one text, and whether it is finished."""
    firsts = events[~events["resumed"]]
    case, names = pd.factorize(firsts["case"])
    order, bounds = np.argsort(case, kind="stable"), np.append(0, np.cumsum(np.bincount(case)))
    activities = pa.table(firsts[["activity"]].iloc[order])["activity"].cast(pa.large_string()).combine_chunks()
    joined = pc.binary_join(pa.LargeListArray.from_arrays(bounds, activities), pa.scalar(_BETWEEN, pa.large_string()))
    finished = firsts["finished"].to_numpy()[order[bounds[:-1]]] if "finished" in firsts else True
    return pd.DataFrame({"case": names, "trace": pd.array(joined, dtype="str"), "finished": finished})


def deviations(cases: pd.DataFrame) -> pd.Series:
    """The first deviation of each case that has one, by case.

    The model is the inductive miner's, from the commonest variants. A case deviates if it begins,
    ends or takes a direct step in a way that the model's footprint does not allow.
    """
    pm4py = import_pm4py()
    from pm4py.algo.discovery.inductive import algorithm
    from pm4py.algo.discovery.inductive.dtypes.im_ds import IMDataStructureUVCL
    from pm4py.algo.discovery.inductive.variants.imf import IMFUVCL

    codes, texts = pd.factorize(cases["trace"])
    distinct = [tuple(text.split(_BETWEEN)) for text in texts]
    variants = dict(zip(distinct, np.bincount(codes).tolist(), strict=True))
    mainstream: Counter[tuple[str, ...]] = Counter()
    for variant, count in sorted(variants.items(), key=lambda item: (-item[1], item[0]))[:_MOST_VARIANTS]:
        if mainstream.total() < _MAINSTREAM_SHARE * len(cases):
            mainstream[variant] = count
    # The miner's fall-throughs try every activity in turn, which takes minutes on a large model.
    is_large = len({activity for variant in mainstream for activity in variant}) > _MOST_ACTIVITIES
    parameters = {"noise_threshold": _NOISE_THRESHOLD, "multiprocessing": False, "disable_fallthroughs": is_large}
    tree = algorithm.pt_util.fold(IMFUVCL(parameters).apply(IMDataStructureUVCL(mainstream), parameters))
    footprint = pm4py.discover_footprints(tree)
    allowed = footprint["sequence"] | footprint["parallel"]

    def deviation(trace: tuple[str, ...], finished: bool) -> str | None:
        if trace[0] not in footprint["start_activities"]:
            return f"begins with {trace[0]}"
        if step := next((step for step in pairwise(trace) if step not in allowed), None):
            return f"{step[1]} follows {step[0]}"
        return f"ends with {trace[-1]}" if finished and trace[-1] not in footprint["end_activities"] else None

    found = pd.array([deviation(trace, finished) for trace in distinct for finished in (False, True)], dtype="str")
    own = 2 * codes + cases["finished"].to_numpy()
    deviates = ~found.isna()[own]
    return pd.Series(found.take(own[deviates]), pd.Index(cases["case"][deviates]).rename(None))
