"""What process mining shows of a log, to help with the design choices."""

import pandas as pd

from pmsd_assets.logs.mining import deviating_cases, discover_roles

_COLUMNS = {
    "kind": "str",
    "subject": "str",
    "object": "str",
    "count": "int64",
    "mean_waiting_hours": "float64",
    "total_waiting_hours": "float64",
}


def insights(clean: pd.DataFrame) -> pd.DataFrame:
    """A row per directly-follows pair, bottleneck, first and last activity, activity of a role, deviating case."""
    by_case = clean.groupby("case", sort=False)
    busy_until = by_case["end"].cummax().groupby(clean["case"], sort=False).shift()
    steps = pd.DataFrame(
        {
            "previous": by_case["activity"].shift(),
            "activity": clean["activity"],
            "waiting": ((clean["start"] - busy_until) / pd.Timedelta(hours=1)).clip(lower=0).fillna(0),
            "is_new": ~clean["resumed"],
        }
    )

    def waiting_by(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
        table = rows.groupby(list(keys)).agg(count=("is_new", "sum"), total_waiting_hours=("waiting", "sum"))
        table["mean_waiting_hours"] = table["total_waiting_hours"] / table["count"]
        return table.rename_axis(["subject", "object"][: len(keys)]).reset_index()

    ends = {"first_activity": by_case["activity"].first(), "last_activity": by_case["activity"].last()}
    roles = pd.Series(discover_roles(clean), dtype="str")
    members = clean.groupby("activity")["resource"].nunique()[roles.index]
    deviations = deviating_cases(clean)
    sections = {
        "directly_follows": waiting_by(steps[steps["is_new"]], "previous", "activity").sort_values(
            "count", ascending=False, kind="stable"
        ),
        "bottleneck": waiting_by(steps, "activity").sort_values("total_waiting_hours", ascending=False, kind="stable"),
        **{kind: own.value_counts().rename_axis("subject").reset_index() for kind, own in ends.items()},
        "role": pd.DataFrame({"subject": roles, "object": roles.index, "count": members}),
        "deviating_case": pd.DataFrame({"subject": deviations.index, "object": deviations, "count": 1}),
    }
    table = pd.concat([rows.assign(kind=kind) for kind, rows in sections.items()], ignore_index=True)
    return table[list(_COLUMNS)].astype(_COLUMNS)
