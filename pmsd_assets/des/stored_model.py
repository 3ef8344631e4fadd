"""The model as six tables, and back."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import Activity, Distribution, Model, Pool, label
from pmsd_assets.des.flow import Flow
from pmsd_assets.des.weekly import WEEK_MINUTES, Weekly

NAMES = ("des_model", "des_flow", "des_times", "des_pools", "des_calendars", "des_dates")
_COLUMNS: dict[str, dict[str, str]] = {
    "des_model": {"activity": "str", "pool": "str", "share": "float64", "mean_hours": "float64"},
    "des_flow": {
        "history": "object",
        "step": "str",
        "probability": "float64",
        "activities": "object",
        "branches": "object",
    },
    "des_times": {
        "activity": "str",
        "kind": "str",
        "history": "object",
        "family": "str",
        "mean": "float64",
        "sd": "float64",
        "points": "object",
    },
    "des_pools": {
        "pool": "str",
        "unlimited": "bool",
        "discipline": "str",
        "queue_limit": "Int64",
        "service_factor": "str",
        "pauses": "bool",
        "shift_hours": "Float64",
        "efficiency": "float64",
        "overhead_hours": "float64",
        "other_hours": "float64",
        "other_task_hours": "float64",
    },
    "des_calendars": {"kind": "str", "pool": "str", "from_minute": "int64", "to_minute": "int64", "value": "float64"},
    "des_dates": {"kind": "str", "start": "datetime64[us]", "end": "datetime64[us]", "value": "float64"},
}


def to_tables(model: Model) -> list[pd.DataFrame]:
    """The model in the form in which it is stored.

    Args:
        model: The discrete-event model.

    Returns:
        Six tables, in the order of `NAMES`. Durations are in hours, and calendars in minutes of the week.
    """
    rows = {
        "des_model": _share_rows(model),
        "des_flow": _flow_rows(model),
        "des_times": _time_rows(model),
        "des_pools": _pool_rows(model),
        "des_calendars": _calendar_rows(model),
        "des_dates": _date_rows(model),
    }
    tables = []
    for name, types in _COLUMNS.items():
        table = pd.DataFrame(list(rows[name]), columns=list(types))
        tables.append(table.astype(types))
    return tables


def _share_rows(model: Model) -> Iterator[tuple]:
    for name, activity in model.activities.items():
        for pool, share in activity.pools.items():
            yield name, pool, share, activity.duration.mean


def _flow_rows(model: Model) -> Iterator[tuple]:
    """The step `a > b & c` has the activities a, b and c, in the branches 0, 0 and 1."""
    for history, steps in model.flow.items():
        for step, chance in steps.items():
            activities = [name for branch in step for name in branch]
            branches = np.repeat(np.arange(len(step)), [len(branch) for branch in step])
            yield list(history), label(step) or None, chance, activities, branches


def _time_rows(model: Model) -> Iterator[tuple]:
    """Each activity's duration, and then its delays."""

    def cells(time: Distribution) -> tuple:
        return time.family, time.mean, time.sd, np.array(time.points, float)

    for name, activity in model.activities.items():
        yield name, "duration", [], *cells(activity.duration)
        kind = "calendar_delay" if activity.delays_in_calendar_time else "delay"
        for history, delay in activity.delays.items():
            yield name, kind, list(history), *cells(delay)


def _pool_rows(model: Model) -> Iterator[tuple]:
    _, *fields = _COLUMNS["des_pools"]
    for name, pool in model.pools.items():
        yield name, *(getattr(pool, field) for field in fields)


def _calendar_rows(model: Model) -> Iterator[tuple]:
    def spans(kind: str, pool: str | None, weekly: Weekly) -> Iterator[tuple]:
        ends = [*weekly.starts[1:], WEEK_MINUTES]
        for start, end, level in zip(weekly.starts, ends, weekly.levels, strict=True):
            yield kind, pool, start, end, level

    yield from spans("arrivals", None, model.arrivals)
    yield from spans("day_variation", None, Weekly(levels=(model.day_variation,)))
    for name, pool in model.pools.items():
        yield from spans("staff", name, pool.staff)
        yield from spans("pace", name, pool.pace)


def _date_rows(model: Model) -> Iterator[tuple]:
    for start, end in model.holidays:
        yield "holiday", start, end, 0.0
    for time, factor in model.demand:
        yield "demand", time, time, factor


def from_tables(tables: Mapping[str, pd.DataFrame]) -> Model:
    """Read a stored model back.

    Args:
        tables: The tables of `to_tables`, by `NAMES`.

    Returns:
        The model, without its notes.
    """
    calendars = {}
    for key, rows in tables["des_calendars"].fillna({"pool": ""}).groupby(["kind", "pool"]):
        calendars[key] = Weekly(tuple(rows["from_minute"].tolist()), tuple(rows["value"].tolist()))
    dates = list(tables["des_dates"].itertuples())
    return Model(
        arrivals=calendars["arrivals", ""],
        day_variation=calendars["day_variation", ""].levels[0],
        flow=_read_flow(tables["des_flow"]),
        activities=_read_activities(tables["des_model"], tables["des_times"]),
        pools=_read_pools(tables["des_pools"], calendars),
        holidays=tuple((row.start, row.end) for row in dates if row.kind == "holiday"),
        demand=tuple((row.start, row.value) for row in dates if row.kind == "demand"),
    )


def _read_flow(table: pd.DataFrame) -> Flow:
    flow: Flow = {}
    for row in table.itertuples():
        branches: dict[int, list[str]] = {}
        for number, name in zip(row.branches, row.activities, strict=True):
            branches.setdefault(number, []).append(name)
        step = tuple(tuple(branches[number]) for number in sorted(branches))
        flow.setdefault(tuple(row.history), {})[step] = row.probability
    return flow


def _read_activities(shares: pd.DataFrame, times: pd.DataFrame) -> dict[str, Activity]:
    def distribution(row: Any) -> Distribution:
        return Distribution(row.family, row.mean, row.sd, tuple(row.points.tolist()))

    shares_by_activity = shares.groupby("activity")
    activities = {}
    for name, rows in times.groupby("activity", sort=False):
        duration, *delays = rows.itertuples()
        activities[name] = Activity(
            pools=shares_by_activity.get_group(name).set_index("pool")["share"].to_dict(),
            duration=distribution(duration),
            delays={tuple(row.history): distribution(row) for row in delays},
            delays_in_calendar_time="calendar_delay" in set(rows["kind"]),
        )
    return activities


def _read_pools(table: pd.DataFrame, calendars: dict[tuple[str, str], Weekly]) -> dict[str, Pool]:
    with_nones = table.astype(object).where(table.notna(), None)
    pools = {}
    for name, *fields in with_nones.itertuples(index=False):
        pools[name] = Pool(calendars["staff", name], calendars["pace", name], *fields)
    return pools
