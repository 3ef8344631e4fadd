"""What has changed since an earlier forecast, and whether that forecast is on track."""

from datetime import datetime

import numpy as np
import pandas as pd

from pmsd_assets.config.questions import LAST
from pmsd_assets.config.study import Study
from pmsd_assets.config.when import first_of_month, is_month
from pmsd_assets.config.window import Window
from pmsd_assets.forecast.future import last_day_before
from pmsd_assets.frames import typed_table
from pmsd_assets.ingest.clock import local_moment
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK
from pmsd_assets.whatif.answers import ScenarioRunner

# Where the earlier forecast comes from.
STORED = "stored"
REPLAYED = "replayed"
# How the backlog stands against that forecast's range.
ON_TRACK = "on track"
ABOVE = "above"
BELOW = "below"
_DAYS = dict.fromkeys(("since", "compared_on", "outlook_on"), "datetime64[us]")
_NUMBERS = "backlog_then backlog_restated backlog arrived finished expected lower upper actual outlook_then outlook"
_TEXTS = dict.fromkeys(("source", "standing", "verdict_then", "verdict"), "str")
_COLUMNS = _DAYS | dict.fromkeys(_NUMBERS.split(), "float64") | _TEXTS


def what_counts(study: Study) -> tuple[object, ...]:
    """The settings that say which cases are in the backlog. Forecasts under other ones cannot be compared."""
    sections = (study.cases, study.projection)
    return study.log.timezone, study.log.leave_out, *(own.model_dump(exclude_defaults=True) for own in sections)


def extended_history(history: pd.DataFrame | None, runner: ScenarioRunner, settings: str) -> pd.DataFrame:
    """The earlier forecasts with today's. It takes the place of one from the same moment with the same `settings`."""
    baseline = runner.baseline
    today = baseline.future.today
    backlog = runner.usual_series[runner.usual_series["variable"] == STOCK]
    rows = backlog[["step_start", "mean", "lower", "upper", "verdict"]].rename(columns={"mean": "forecast"})
    rows = rows.assign(settings=settings, exported_at=today, persistence=float(baseline.table[STOCK].iloc[-1]))
    if history is None:
        return rows.assign(revision=1).reset_index(drop=True)
    history = history.assign(**{time: history[time].dt.tz_convert(today.tz) for time in ("exported_at", "step_start")})
    is_replaced = (history["settings"] == settings) & (history["exported_at"] == today)
    revision = history.loc[is_replaced, "revision"].max() if is_replaced.any() else history["revision"].max() + 1
    extended = pd.concat([history[~is_replaced], rows.assign(revision=revision)])
    return extended.sort_values("revision", kind="stable", ignore_index=True)


def changes_table(history: pd.DataFrame, runner: ScenarioRunner, since: datetime | str | None) -> pd.DataFrame:
    """One row that sets today beside an earlier forecast; none if there is no earlier one.

    Args:
        history: The stored forecasts of the same settings.
        runner: Has today's forecast, and the replays, which stand in where no forecast was stored.
        since: The forecast that is nearest to this is taken; by default the latest stored one.
    """
    baseline = runner.baseline
    today = baseline.future.today
    real = baseline.table.set_index("step_start")
    earlier = _earlier_forecast(history, baseline.fitted.replays, real.index, today, since)
    if earlier is None:
        return typed_table([], _COLUMNS)

    first = earlier.iloc[0]
    compared = earlier[earlier["step_start"].isin(real.index)].iloc[-1]
    actual = real.loc[compared["step_start"], STOCK]
    step_ends = real.index[1:].append(pd.DatetimeIndex([today]))
    meanwhile = real[real.index >= first["exported_at"]]
    until_then = real[real.index < first["exported_at"]]
    row = {
        "since": last_day_before(first["exported_at"]),
        "source": first["source"],
        "backlog_then": first["persistence"],
        "backlog_restated": until_then[STOCK].iloc[-1] if len(until_then) else np.nan,
        "backlog": real[STOCK].iloc[-1],
        "arrived": meanwhile[ARRIVALS].sum(),
        "finished": meanwhile[FINISHES].sum(),
        "compared_on": last_day_before(step_ends[real.index.get_loc(compared["step_start"])]),
        "expected": compared["forecast"],
        "lower": compared["lower"],
        "upper": compared["upper"],
        "actual": actual,
        "standing": _standing(actual, compared["lower"], compared["upper"]),
        "verdict_then": first.get("verdict"),
        "verdict": runner.verdicts.on(STOCK),
        **_outlooks(earlier, runner),
    }
    return pd.DataFrame([row], columns=list(_COLUMNS)).astype(_COLUMNS)


def _standing(actual: float, lower: float, upper: float) -> str:
    """Cases come whole, and the range is printed so."""
    if actual > round(upper):
        return ABOVE
    return BELOW if actual < round(lower) else ON_TRACK


def _outlooks(earlier: pd.DataFrame, runner: ScenarioRunner) -> dict[str, object]:
    """Both forecasts for the last step that they share."""
    future = runner.baseline.future
    shared = earlier[earlier["step_start"].isin(future.starts)]
    if shared.empty:
        return {}
    step = future.starts.get_loc(shared["step_start"].iloc[-1])
    now = runner.usual[STOCK][step].mean()
    return {"outlook_on": future.day_of(step), "outlook_then": shared["forecast"].iloc[-1], "outlook": now}


def _earlier_forecast(
    history: pd.DataFrame,
    replays: pd.DataFrame,
    steps: pd.DatetimeIndex,
    today: pd.Timestamp,
    since: datetime | str | None,
) -> pd.DataFrame | None:
    """The rows of one forecast that has met at least one of the real `steps`."""
    forecasts = []
    for source, table in ((STORED, history), (REPLAYED, replays.dropna(subset="forecast"))):
        for _, rows in table.groupby("exported_at", sort=False):
            if rows["step_start"].isin(steps).any():
                forecasts.append(rows.assign(source=source))
    stored = [rows for rows in forecasts if rows["source"].iloc[0] == STORED]
    wanted = today
    if since is None or since == LAST:
        forecasts = stored or forecasts
    else:
        wanted = _past_moment(since, today)
    return min(forecasts, key=lambda rows: abs(rows["exported_at"].iloc[0] - wanted), default=None)


def _past_moment(since: datetime | str, today: pd.Timestamp) -> pd.Timestamp:
    if is_month(since):
        since = first_of_month(str(since), today.date(), is_past=True)
    if isinstance(since, str):
        return today - Window.parse(since).length
    return local_moment(since, today.tz)
