"""Process mining with pm4py: roles, and the cases that deviate from a discovered model."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pmsd_assets.process.name_matching import as_categories
from pmsd_assets.process.periods import Log, reading
from pmsd_assets.process.pm4py_loader import import_pm4py

# The model is mined from the commonest variants, until they cover this share of the cases or are this many.
_MAINSTREAM_SHARE = 0.8
_MOST_VARIANTS = 200
# How strongly the inductive miner filters infrequent behaviour, from 0 to 1.
_NOISE_THRESHOLD = 0.2
# Roles are mined from this many activities; a process model with more is mined without fall-throughs.
_MOST_ACTIVITIES = 30
# This many resources are told apart when roles are mined.
_MOST_ROLE_PEOPLE = 200
# Separates the activities in the text of a trace.
_BETWEEN = "\0"


@reading()
def value_counts(events: pd.DataFrame, column: str) -> pd.DataFrame:
    """The number of `events` per `value` of a column."""
    return as_categories(events[column]).value_counts().rename_axis("value").reset_index(name="events")


@reading("resource", "activity")
def who_does_what(events: pd.DataFrame) -> pd.DataFrame:
    """The number of `events` per `resource` and `activity`; a null resource has rows, too."""
    return events.groupby(["resource", "activity"], dropna=False).size().reset_index(name="events")


def roles_of(work: pd.DataFrame) -> dict[str, str]:
    """Group activities into roles with pm4py.

    Its time is cubic in the activities, so it gets the commonest. Each other joins the role most like it.

    Args:
        work: The table of `who_does_what`, or those of several periods, one below the other.

    Returns:
        A name such as `role 1` for each activity that has resources.
    """
    import_pm4py()
    from pm4py.algo.organizational_mining.roles.common import algorithm

    work = work.groupby(["resource", "activity"], as_index=False, sort=False)["events"].sum()
    if work.empty:
        return {}
    events = work.groupby([_people(work), "activity"])["events"].sum()
    table = events.unstack(fill_value=0)
    common = table.sum().nlargest(_MOST_ACTIVITIES).index
    pairs = Counter(events[events.index.isin(common, level="activity")].to_dict())
    roles = sorted(sorted(role.activities) for role in algorithm.apply(pairs))
    # Each person's share of a role's events, and of a rare activity's.
    role_shares = np.array([table[role].sum(axis="columns") / table[role].sum().sum() for role in roles])
    for activity, shares in (table / table.sum()).drop(columns=common).items():
        overlap = np.minimum(role_shares, shares.to_numpy()).sum(axis=1)
        roles[overlap.argmax()].append(activity)
    return {activity: f"role {number}" for number, role in enumerate(roles, 1) for activity in role}


def _people(work: pd.DataFrame) -> pd.Series:
    """Numbers for the busiest resources. The others count as one per main activity."""
    events = work.groupby("resource")["events"]
    main = work.loc[events.transform("idxmax"), "activity"].factorize()[0]
    rank = work["resource"].map(events.sum().rank(method="first", ascending=False)).astype("int64")
    return rank.where(rank <= _MOST_ROLE_PEOPLE, -main).rename("person")


@dataclass(frozen=True)
class Footprint:
    """What a model of the commonest variants allows: the first and the last activities, and the direct steps."""

    first: list[str]
    last: list[str]
    steps: list[tuple[str, str]]

    @classmethod
    def of(cls, log: Log) -> "Footprint":
        """That of the inductive miner's model."""
        pm4py = import_pm4py()
        from pm4py.algo.discovery.inductive import algorithm
        from pm4py.algo.discovery.inductive.dtypes.im_ds import IMDataStructureUVCL
        from pm4py.algo.discovery.inductive.variants.imf import IMFUVCL

        counts = log.summaries(variants)[0].groupby("trace")["cases"].sum()
        mainstream: Counter[tuple[str, ...]] = Counter()
        # The separator sorts before any letter, so ties are in the order of their activities.
        for trace, count in counts.sort_values(ascending=False, kind="stable")[:_MOST_VARIANTS].items():
            if mainstream.total() < _MAINSTREAM_SHARE * counts.sum():
                mainstream[tuple(trace.split(_BETWEEN))] = count
        # The miner's fall-throughs try every activity in turn, which takes minutes on a large model.
        is_large = len({activity for variant in mainstream for activity in variant}) > _MOST_ACTIVITIES
        parameters = {"noise_threshold": _NOISE_THRESHOLD, "multiprocessing": False, "disable_fallthroughs": is_large}
        tree = algorithm.pt_util.fold(IMFUVCL(parameters).apply(IMDataStructureUVCL(mainstream), parameters))
        allowed = pm4py.discover_footprints(tree)
        ends = (sorted(allowed[key]) for key in ("start_activities", "end_activities"))
        return cls(next(ends), next(ends), sorted(allowed["sequence"] | allowed["parallel"]))


@reading("case", "activity", "resumed")
def variants(events: pd.DataFrame) -> pd.DataFrame:
    """Each `trace`, and its number of `cases`."""
    return _traces(events)["trace"].value_counts().reset_index(name="cases")


@reading("case", "activity", "resumed", "finished")
def deviating_cases(events: pd.DataFrame, footprint: Footprint) -> pd.DataFrame:
    """Each `case` that begins, ends or takes a step in a way that is not allowed. An open case may end anywhere.

    Returns:
        With its first `deviation`, such as `Close follows Open`.
    """
    cases, allowed = _traces(events), set(footprint.steps)
    codes, texts = pd.factorize(cases["trace"])

    def deviation(trace: list[str], finished: bool) -> str | None:
        if trace[0] not in footprint.first:
            return f"begins with {trace[0]}"
        if step := next((step for step in pairwise(trace) if step not in allowed), None):
            return f"{step[1]} follows {step[0]}"
        return f"ends with {trace[-1]}" if finished and trace[-1] not in footprint.last else None

    # Each variant is judged twice: as an open case, then as a finished one.
    verdicts = [deviation(text.split(_BETWEEN), finished) for text in texts for finished in (False, True)]
    of_cases = pd.array(verdicts, dtype="str").take(2 * codes + cases["finished"].to_numpy())
    return pd.DataFrame({"case": cases["case"], "deviation": of_cases}).dropna()


def _traces(events: pd.DataFrame) -> pd.DataFrame:
    """Each case with its activities as one text, and whether it is finished."""
    firsts = events.filter(["case", "activity", "finished"])
    firsts = firsts[~events["resumed"]] if events["resumed"].any() else firsts
    case, names = pd.factorize(firsts["case"])
    order = np.argsort(case, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(case)))
    activities = pa.table(firsts[["activity"]].iloc[order])["activity"].cast(pa.large_string()).combine_chunks()
    joined = pc.binary_join(pa.LargeListArray.from_arrays(bounds, activities), pa.scalar(_BETWEEN, pa.large_string()))
    finished = firsts["finished"].to_numpy()[order[bounds[:-1]]] if "finished" in firsts else True
    return pd.DataFrame({"case": names, "trace": pd.array(joined, dtype="str"), "finished": finished})
