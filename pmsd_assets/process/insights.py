"""What process mining shows of a log, to help with the design choices."""

import pandas as pd

from pmsd_assets.process.mining import deviations, roles_of, traces, who_does_what
from pmsd_assets.process.periods import Log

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
    steps, work, cases = Log.of(clean).summaries(direct_steps, who_does_what, traces)

    def added_up(rows: pd.DataFrame, *keys: str, by: str = "count") -> pd.DataFrame:
        table = rows.groupby(list(keys))[["count", "total_waiting_hours"]].sum()
        table["mean_waiting_hours"] = table["total_waiting_hours"] / table["count"]
        table = table.rename_axis(["subject", "object"][: len(keys)]).reset_index()
        return table.sort_values(by, ascending=False, kind="stable")

    roles = pd.Series(roles_of(work), dtype="str")
    deviating = deviations(cases)
    members = work.groupby("activity")["resource"].nunique()[roles.index]
    ends = steps[steps["last"] > 0].assign(count=steps["last"])
    sections = {
        "directly_follows": added_up(steps[steps["is_new"]], "previous", "activity"),
        "bottleneck": added_up(steps, "activity", by="total_waiting_hours"),
        "first_activity": added_up(steps[steps["previous"].isna()], "activity")[["subject", "count"]],
        "last_activity": added_up(ends, "activity")[["subject", "count"]],
        "role": pd.DataFrame({"subject": roles, "object": roles.index, "count": members}),
        "deviating_case": pd.DataFrame({"subject": deviating.index, "object": deviating, "count": 1}),
    }
    table = pd.concat([rows.assign(kind=kind) for kind, rows in sections.items()], ignore_index=True)
    return table[list(_COLUMNS)].astype(_COLUMNS)


def direct_steps(events: pd.DataFrame) -> pd.DataFrame:
    """By activity and the one before it: new instances, the waiting before them, and how often a case ends there."""
    case = pd.factorize(events["case"])[0]
    busy_until = events["end"].groupby(case).cummax().groupby(case).shift()
    waiting_hours = (events["start"] - busy_until) / pd.Timedelta(hours=1)
    steps = pd.DataFrame(
        {
            "previous": events["activity"].groupby(case).shift(),
            "activity": events["activity"],
            "is_new": ~events["resumed"],
            "count": ~events["resumed"],
            "total_waiting_hours": waiting_hours.clip(lower=0).fillna(0),
            "last": ~pd.Series(case, events.index).duplicated(keep="last"),
        }
    )
    return steps.groupby(["previous", "activity", "is_new"], dropna=False).sum().reset_index()
