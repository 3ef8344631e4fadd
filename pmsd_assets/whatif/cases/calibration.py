"""Whether open cases finished as often as the replays said that they would."""

import numpy as np
import pandas as pd

from pmsd_assets.process.periods import Log, case_table, reading

_BINS = 5
_COUNTS = {"chance_from": "float64", "cases": "int64", "predicted": "float64", "finished": "int64"}


@reading("case", "end", "finished")
def case_ends(events: pd.DataFrame) -> pd.DataFrame:
    """The `end` of each finished `case`."""
    cases = case_table(events.filter(["case", "end", "finished"]).assign(start=events["end"]))
    return pd.DataFrame({"case": events["case"].unique(), "end": cases["end"]})[cases["finished"]]


def calibration_table(chances: list[pd.DataFrame], clean: Log | None, today: pd.Timestamp) -> pd.DataFrame:
    """Compare past chances with what happened.

    Args:
        chances: Per replay, a row per open `case` with its `chance` to finish by the day `due`, which ends at
            `due_at`; `arrived` and `exported_at`.
        clean: The clean log; None for a ready SD-log, which has no cases.
        today: Cases that are due later are left out.

    Returns:
        A row per replay and fifth of the chances: its `cases`, and how many were `predicted` and `finished`.
    """
    times = {"exported_at": pd.DatetimeIndex([today]).dtype, "due": "datetime64[us]"}
    settled = [rows[rows["due_at"] <= today] for rows in chances if len(rows)]
    seen = [rows for rows in settled if len(rows)]
    if clean is None or not seen:
        return pd.DataFrame(columns=[*times, *_COUNTS]).astype(times | _COUNTS)
    rows = pd.concat([_with_ends(own, clean) for own in seen], ignore_index=True)
    rows["chance_from"] = np.minimum(np.floor(rows["chance"] * _BINS), _BINS - 1) / _BINS
    rows = rows.assign(cases=1, predicted=rows["chance"], finished=rows["end"] < rows["due_at"])
    by_bin = rows.groupby([*times, "chance_from"], as_index=False)
    return by_bin[["cases", "predicted", "finished"]].sum().astype(times | _COUNTS)


def own_due_table(chances: list[pd.DataFrame], clean: Log | None, today: pd.Timestamp) -> pd.DataFrame:
    """The `calibration_table` of the cases' own due dates, from their `chance_in_time` and `own_due`."""
    with_dates = []
    for rows in filter(len, chances):
        ahead = rows[rows["own_due"] > rows["exported_at"]]
        with_dates.append(ahead.assign(chance=ahead["chance_in_time"], due_at=ahead["own_due"]))
    return calibration_table(with_dates, clean, today).drop(columns="due")


def _with_ends(rows: pd.DataFrame, clean: Log) -> pd.DataFrame:
    """The open cases of one replay, each with its real `end`; null if it is open still."""
    first = rows["arrived"].min()
    last = rows["arrived"].max()
    near = [period for period in clean.periods if period.first <= last and period.last >= first]
    ends = clean.having(near).summaries(case_ends)[0]
    return rows.merge(ends, how="left", on="case")


def share_error(calibration: pd.DataFrame) -> float:
    """How far the predicted share of finishing cases was off, on average over the replays.

    If 60 of 100 open cases were to finish and 50 did, that replay was off by 0.1.
    """
    totals = calibration.groupby("exported_at")[["cases", "predicted", "finished"]].sum()
    return float(((totals["predicted"] - totals["finished"]).abs() / totals["cases"]).mean())
