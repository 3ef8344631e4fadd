"""Replays: from which past days to forecast, and how those forecasts compare with what then happened."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmsd_assets.config.window import Window
from pmsd_assets.forecast.bands import band_factor
from pmsd_assets.forecast.leaning import believed_share, lean
from pmsd_assets.sdlog.catalogue import STOCK

# The first replay knows this share of the steps, and lies at most this many horizons before today.
_LEAST_KNOWN = 0.3
_MOST_HORIZONS_BACK = 4
# The last can be compared for a week, and for this share of the horizon.
_LEAST_COMPARED = 1 / 6
# A replay that knows fewer steps, or is compared on fewer, proves nothing.
_FEWEST_KNOWN = 16
_FEWEST_COMPARED = 4
# No replay looks further ahead than about this many steps, which bounds its time.
_MOST_STEPS = 400
_WEEK = pd.Timedelta(weeks=1)
_NUMBERS = ["horizon", "actual", "forecast", "persistence", "spread", "lower", "upper", "before_leaning", "finishes"]


def replay_horizon(horizon: str, window: Window) -> pd.Timedelta:
    """The study's horizon, unless that has very many steps."""
    asked = pd.Timedelta(Window.parse(horizon).length)
    return min(asked, _MOST_STEPS * pd.Timedelta(window.length))


def export_moments(starts: pd.DatetimeIndex, horizon: pd.Timedelta, count: int) -> pd.DatetimeIndex:
    """About evenly spaced starts of steps. They are the latest that leave something to compare.

    Args:
        starts: The start of every step up to today.
        horizon: How far each replay looks ahead.
        count: How many are wanted. A short log gives fewer, or none.
    """
    today = starts[-1]
    span = today - starts[0]
    earliest = max(starts[0] + _LEAST_KNOWN * span, today - _MOST_HORIZONS_BACK * horizon)
    wanted_comparison = max(_WEEK, _LEAST_COMPARED * horizon)
    latest = today - min(wanted_comparison, _LEAST_COMPARED * span, horizon)
    first = max(starts.searchsorted(earliest), _FEWEST_KNOWN)
    last = min(starts.searchsorted(latest, "right") - 1, len(starts) - _FEWEST_COMPARED)
    if first > last:
        return starts[:0]
    # On a coarse grid most moments stay where they are when the log grows a little, so their forecasts can be kept.
    half_the_gap = (last - first) / (count - 1) / 2
    grid = 2 ** int(np.log2(max(half_the_gap, 1)))
    steps = np.linspace(first, last, count).astype(int) // grid * grid
    return starts[np.unique(np.maximum(steps, _FEWEST_KNOWN))]


def track_record(
    forecasts: Mapping[pd.Timestamp, pd.DataFrame], table: pd.DataFrame, horizon: pd.Timedelta, band: float
) -> pd.DataFrame:
    """Past forecasts beside what happened, each with the band that it would have had.

    Args:
        forecasts: By the moment of the export, earliest first: `step_start`, `horizon`, `forecast`, `persistence`,
            `spread`, `by_demand` and `finishes`.
            A table without `forecast` stands for a model that broke down.
        table: The forecast table, which holds what happened up to today.
        horizon: How far each replay looks ahead.
        band: The share of real values that a band should hold.

    Returns:
        A row per `exported_at` and step. The forecast's lean and its band go by what the earlier replays had shown by
        that export.
    """
    starts = pd.DatetimeIndex(table["step_start"])
    actual = pd.Series(table[STOCK].to_numpy(), starts)
    record = pd.DataFrame({"exported_at": starts[:0], "step_start": starts[:0]} | dict.fromkeys(_NUMBERS, 0.0))
    for moment, forecast in forecasts.items():
        if "forecast" not in forecast:
            forecast = _missed_steps(starts[(starts >= moment) & (starts < moment + horizon)])
        known_then = record[record["step_start"] < moment]
        half_width = band_factor(known_then, band) * forecast["spread"]
        leaned = _leaned(forecast, believed_share(known_then))
        rows = forecast.reindex(columns=["step_start", "horizon", "persistence", "spread", "finishes"]).assign(
            exported_at=moment,
            before_leaning=forecast["forecast"],
            forecast=leaned,
            actual=actual.reindex(forecast["step_start"]).to_numpy(),
            lower=(leaned - half_width).clip(lower=0),
            upper=leaned + half_width,
        )
        record = pd.concat([record, rows.dropna(subset="actual")], ignore_index=True)
    return record.astype({"horizon": "int64", "exported_at": starts.dtype, "step_start": starts.dtype})


def _leaned(forecast: pd.DataFrame, believed: float) -> pd.Series:
    change = (forecast["forecast"] - forecast["persistence"]).to_numpy()
    by_demand = forecast["by_demand"].to_numpy()
    return forecast["forecast"] + lean(change, by_demand, believed) * by_demand


def _missed_steps(starts: pd.DatetimeIndex) -> pd.DataFrame:
    """A model that breaks down has missed every step; it is not let off."""
    steps = pd.DataFrame({"step_start": starts, "horizon": np.arange(len(starts)) + 1.0})
    return steps.assign(forecast=np.nan, persistence=np.nan, spread=np.nan, by_demand=0.0)
