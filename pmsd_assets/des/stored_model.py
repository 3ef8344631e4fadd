"""The model as six tables, and back."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import Activity, Distribution, Model, Pool, Step, label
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
    "des_times": {"activity": "str", "kind": "str", "history": "object", "family": "str", "mean": "float64"},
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
_COLUMNS["des_times"] |= {"sd": "float64", "points": "object"}


def to_tables(model: Model) -> list[pd.DataFrame]:
    """The model in the form in which it is stored.

    Args:
        model: The discrete-event model.

    Returns:
        Six tables, in the order of `NAMES`. Durations are in hours, and calendars in minutes of the week.
    """
    times, calendars = (
        [],
        [("arrivals", None, model.arrivals), ("day_variation", None, Weekly((0,), (model.day_variation,)))],
    )
    for name, activity in model.activities.items():
        kind = "calendar_delay" if activity.delays_in_calendar_time else "delay"
        own = [("duration", (), activity.duration), *((kind, *item) for item in activity.delays.items())]
        times += [
            (name, kind, list(history), d.family, d.mean, d.sd, np.array(d.points, float)) for kind, history, d in own
        ]
    calendars += [(kind, name, getattr(pool, kind)) for name, pool in model.pools.items() for kind in ("staff", "pace")]  # type: ignore[misc]
    rows: list[list[tuple]] = [
        [
            (name, pool, share, own.duration.mean)
            for name, own in model.activities.items()
            for pool, share in own.pools.items()
        ],
        [
            (
                list(history),
                label(step) or None,
                chance,
                [a for b in step for a in b],
                np.repeat(np.arange(len(step)), [len(b) for b in step]),
            )
            for history, steps in model.flow.items()
            for step, chance in steps.items()
        ],
        times,
        [
            (name, *(getattr(pool, key) for key in list(_COLUMNS["des_pools"])[1:]))
            for name, pool in model.pools.items()
        ],
        [
            (kind, pool, *span)
            for kind, pool, weekly in calendars
            for span in zip(weekly.starts, [*weekly.starts[1:], WEEK_MINUTES], weekly.levels, strict=True)
        ],
        [
            *(("holiday", start, end, 0.0) for start, end in model.holidays),
            *(("demand", time, time, factor) for time, factor in model.demand),
        ],
    ]
    return [
        pd.DataFrame(own, columns=list(types)).astype(types) for own, types in zip(rows, _COLUMNS.values(), strict=True)
    ]


def from_tables(tables: Mapping[str, pd.DataFrame]) -> Model:
    """Read a stored model back.

    Args:
        tables: The tables of `to_tables`, by `NAMES`.

    Returns:
        The model, without its notes.
    """
    weekly = {
        (kind, pool): Weekly(tuple(rows["from_minute"].tolist()), tuple(rows["value"].tolist()))
        for (kind, pool), rows in tables["des_calendars"].fillna({"pool": ""}).groupby(["kind", "pool"])
    }
    flow: dict[tuple[str, ...], dict[Step, float]] = {}
    for row in tables["des_flow"].itertuples():
        members = list(zip(row.branches, row.activities, strict=True))
        step = tuple(tuple(name for own, name in members if own == branch) for branch in sorted(set(row.branches)))
        flow.setdefault(tuple(row.history), {})[step] = row.probability
    activities, shares = {}, tables["des_model"].groupby("activity")
    for name, rows in tables["des_times"].groupby("activity", sort=False):
        duration, *delays = (
            (tuple(row.history), Distribution(row.family, row.mean, row.sd, tuple(row.points.tolist())))
            for row in rows.itertuples()
        )
        pools = shares.get_group(name).set_index("pool")["share"].to_dict()
        activities[name] = Activity(pools, duration[1], dict(delays), "calendar_delay" in set(rows["kind"]))
    described = tables["des_pools"].astype(object).where(tables["des_pools"].notna(), None).itertuples(index=False)
    pools = {name: Pool(weekly["staff", name], weekly["pace", name], *others) for name, *others in described}
    dates = list(tables["des_dates"].itertuples())
    holidays = tuple((row.start, row.end) for row in dates if row.kind == "holiday")
    demand = tuple((row.start, row.value) for row in dates if row.kind == "demand")
    variation = weekly["day_variation", ""].levels[0]
    return Model(weekly["arrivals", ""], variation, flow, activities, pools, holidays=holidays, demand=demand)
