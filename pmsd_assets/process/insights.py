"""What process mining shows of a log, to help with the design choices."""

from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import HOUR, micros
from pmsd_assets.process.mining import Footprint, deviating_cases, roles_of, variants, who_does_what
from pmsd_assets.process.periods import Log, reading, ready_times

_COLUMNS = {
    "kind": "str",
    "subject": "str",
    "object": "str",
    "count": "int64",
    "mean_waiting_hours": "float64",
    "total_waiting_hours": "float64",
}


def insights(clean: pd.DataFrame | Log) -> pd.DataFrame:
    """Mine the clean log for its control flow, bottlenecks, roles and deviations.

    Args:
        clean: The clean log.

    Returns:
        One table, in which `kind` says what `subject`, `object` and `count` are:

        - `directly_follows`: an activity, the next one, and how often; with the waiting between them.
        - `bottleneck`: an activity and its instances, with the waiting before it; the longest total first.
        - `first_activity`, `last_activity`: an activity, and the cases that begin or end with it.
        - `role`: a role, one of its activities, and the resources who do that activity.
        - `deviating_case`: a case and its first deviation.

        Waiting is in calendar hours.
    """
    log = Log.of(clean)
    # The footprint needs the variants. Asking for them here saves it another reading of the log.
    steps, work, _ = log.summaries(direct_steps, who_does_what, variants)

    roles = pd.Series(roles_of(work), dtype="str")
    deviating = log.summaries(partial(deviating_cases, footprint=Footprint.of(log)))[0]
    members = work.groupby("activity")["resource"].nunique()[roles.index]
    beginnings = steps[steps["previous"].isna()]
    ends = steps[steps["last"] > 0].assign(count=steps["last"])
    sections = {
        "directly_follows": _added_up(steps[steps["is_new"]], "previous", "activity"),
        "bottleneck": _added_up(steps, "activity", by="total_waiting_hours"),
        "first_activity": _added_up(beginnings, "activity")[["subject", "count"]],
        "last_activity": _added_up(ends, "activity")[["subject", "count"]],
        "role": pd.DataFrame({"subject": roles, "object": roles.index, "count": members}),
        "deviating_case": pd.DataFrame({"subject": deviating["case"], "object": deviating["deviation"], "count": 1}),
    }
    table = pd.concat([rows.assign(kind=kind) for kind, rows in sections.items()], ignore_index=True)
    return table[list(_COLUMNS)].astype(_COLUMNS)


def _added_up(steps: pd.DataFrame, *keys: str, by: str = "count") -> pd.DataFrame:
    """Sum `direct_steps` by one or two keys, which become `subject` and `object`. The largest `by` comes first."""
    table = steps.groupby(list(keys))[["count", "total_waiting_hours"]].sum()
    table["mean_waiting_hours"] = table["total_waiting_hours"] / table["count"]
    key_names = ["subject", "object"][: len(keys)]
    table = table.rename_axis(key_names).reset_index()
    return table.sort_values(by, ascending=False, kind="stable")


@reading("case", "activity", "start", "end", "resumed")
def direct_steps(events: pd.DataFrame) -> pd.DataFrame:
    """Count the steps from one activity to the next.

    Args:
        events: The events of whole cases, ordered by start.

    Returns:
        A row per `previous` activity (null at a case's start), `activity`, and whether that `is_new` or resumed.
        It has the `count` of new instances, the `total_waiting_hours` before its events, and the number of cases in
        which the step is the `last`.
    """
    case = pd.factorize(events["case"])[0]
    activity, names = pd.factorize(events["activity"])
    order = np.argsort(case, kind="stable")
    case = case[order]
    activity = activity[order]
    is_new = ~events["resumed"].to_numpy()[order]
    start = micros(events["start"])[order]
    end = micros(events["end"])[order]
    is_first = np.diff(case, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    previous = np.where(is_first, -1, np.roll(activity, 1))

    # The three keys are packed into one number, which is quick to group by, and unpacked for the distinct steps.
    step, packed = pd.factorize(((previous + 1) * len(names) + activity) * 2 + is_new)
    pair, new_bit = np.divmod(packed, 2)
    before, own = np.divmod(pair, len(names))
    waiting = start - ready_times(case, start, end)
    columns = {
        "previous": names.array.take(before - 1, allow_fill=True),
        "activity": names[own],
        "is_new": new_bit > 0,
        "count": np.bincount(step, is_new).astype(int),
        "total_waiting_hours": np.bincount(step, waiting) / HOUR,
        "last": np.bincount(step, is_last).astype(int),
    }
    return pd.DataFrame(columns)
