"""Process mining with pm4py: roles, and the cases that deviate from a discovered model."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain, pairwise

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
    common_events = events[events.index.isin(common, level="activity")]
    mined = algorithm.apply(Counter(common_events.to_dict()))
    roles = sorted(sorted(role.activities) for role in mined)

    # A rare activity joins the role whose work is shared among the people most like its own.
    role_shares = np.array([_shares_of_people(table[role]) for role in roles])
    rare_shares = (table / table.sum()).drop(columns=common)
    for activity, shares in rare_shares.items():
        overlap = np.minimum(role_shares, shares.to_numpy()).sum(axis=1)
        roles[overlap.argmax()].append(activity)

    role_names = {}
    for number, role in enumerate(roles, 1):
        role_names.update(dict.fromkeys(role, f"role {number}"))
    return role_names


def _shares_of_people(events: pd.DataFrame) -> pd.Series:
    """Each person's share of all events, from a table of people by activities."""
    return events.sum(axis="columns") / events.sum().sum()


def _people(work: pd.DataFrame) -> pd.Series:
    """A number for the person in each row.

    The busiest resources get their rank, from 1. All others with the same main activity share a number, from 0 down.
    """
    events = work.groupby("resource")["events"]
    busiest_row = events.transform("idxmax")
    main_activity = work.loc[busiest_row, "activity"].factorize()[0]
    rank_by_resource = events.sum().rank(method="first", ascending=False)
    rank = work["resource"].map(rank_by_resource).astype("int64")
    return rank.where(rank <= _MOST_ROLE_PEOPLE, -main_activity).rename("person")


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

        mainstream = _mainstream(log)
        activities = set(chain.from_iterable(mainstream))
        # The miner's fall-throughs try every activity in turn, which takes minutes on a large model.
        is_large = len(activities) > _MOST_ACTIVITIES
        parameters = {"noise_threshold": _NOISE_THRESHOLD, "multiprocessing": False, "disable_fallthroughs": is_large}
        tree = IMFUVCL(parameters).apply(IMDataStructureUVCL(mainstream), parameters)
        allowed = pm4py.discover_footprints(algorithm.pt_util.fold(tree))
        return cls(
            first=sorted(allowed["start_activities"]),
            last=sorted(allowed["end_activities"]),
            steps=sorted(allowed["sequence"] | allowed["parallel"]),
        )


def _mainstream(log: Log) -> Counter[tuple[str, ...]]:
    """The commonest variants, each with its number of cases."""
    counts = log.summaries(variants)[0].groupby("trace")["cases"].sum()
    # The separator sorts before any letter, so ties are in the order of their activities.
    commonest = counts.sort_values(ascending=False, kind="stable")[:_MOST_VARIANTS]
    enough_cases = _MAINSTREAM_SHARE * counts.sum()
    mainstream: Counter[tuple[str, ...]] = Counter()
    for trace, count in commonest.items():
        if mainstream.total() >= enough_cases:
            break
        mainstream[tuple(trace.split(_BETWEEN))] = count
    return mainstream


@reading("case", "activity", "resumed")
def variants(events: pd.DataFrame) -> pd.DataFrame:
    """Each `trace`, and its number of `cases`."""
    return _traces(events)["trace"].value_counts().reset_index(name="cases")


@reading("case", "activity", "resumed", "finished")
def deviating_cases(events: pd.DataFrame, footprint: Footprint) -> pd.DataFrame:
    """Find the cases that begin, end or take a step in a way that is not allowed. An open case may end anywhere.

    Args:
        events: The events of whole cases.
        footprint: What is allowed.

    Returns:
        Each such `case` with its first `deviation`, such as `Close follows Open`.
    """
    cases = _traces(events)
    allowed = set(footprint.steps)
    codes, texts = pd.factorize(cases["trace"])

    def deviation(trace: list[str], finished: bool) -> str | None:
        if trace[0] not in footprint.first:
            return f"begins with {trace[0]}"
        for before, after in pairwise(trace):
            if (before, after) not in allowed:
                return f"{after} follows {before}"
        if finished and trace[-1] not in footprint.last:
            return f"ends with {trace[-1]}"
        return None

    # Each variant is judged twice: as an open case, then as a finished one.
    verdicts = []
    for text in texts:
        trace = text.split(_BETWEEN)
        verdicts.append(deviation(trace, finished=False))
        verdicts.append(deviation(trace, finished=True))
    of_cases = pd.array(verdicts, dtype="str").take(2 * codes + cases["finished"].to_numpy())
    return pd.DataFrame({"case": cases["case"], "deviation": of_cases}).dropna()


def _traces(events: pd.DataFrame) -> pd.DataFrame:
    """Each case with its activities as one text, and whether it is finished."""
    firsts = events.filter(["case", "activity", "finished"])
    if events["resumed"].any():
        # Work that is taken up again is no new step of the trace.
        firsts = firsts[~events["resumed"]]
    case, names = pd.factorize(firsts["case"])
    order = np.argsort(case, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(case)))
    activities = pa.table(firsts[["activity"]].iloc[order])["activity"]
    activities = activities.cast(pa.large_string()).combine_chunks()
    activities_by_case = pa.LargeListArray.from_arrays(bounds, activities)
    joined = pc.binary_join(activities_by_case, pa.scalar(_BETWEEN, pa.large_string()))
    finished = True
    if "finished" in firsts:
        first_rows = order[bounds[:-1]]
        finished = firsts["finished"].to_numpy()[first_rows]
    return pd.DataFrame({"case": names, "trace": pd.array(joined, dtype="str"), "finished": finished})
