"""Tables of numbers over time: external series, and ready SD-logs."""

import numpy as np
import pandas as pd

from pmsd_assets.config.log import FileSettings, LogSettings
from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import ExternalSeries
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, UnusableWindowError, listed
from pmsd_assets.ingest.clock import MINUTE, micros
from pmsd_assets.ingest.columns import find_column, known_name_test
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE
from pmsd_assets.ingest.layout.role_words import plain
from pmsd_assets.ingest.reading import drops_of, read_raw_log, read_tables
from pmsd_assets.ingest.times.parsing import parse_times, time_text
from pmsd_assets.ingest.times.recognition import looks_like_times
from pmsd_assets.ingest.values import require_numbers
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STOCK, UNEXPLAINED, without_scope_marks
from pmsd_assets.sdlog.steps import step_edges

_TIME_NAMES = ("stepstart", "timestamp", "date", "time", "day", "week", "month")
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_UNIT_MINUTES = {"w": 7 * 24 * 60, "d": 24 * 60, "h": 60, "min": 1}
# A twelfth of 365.25 days.
_MEAN_MONTH_MINUTES = 43_830
# Values per step are rounded to this, which removes the noise of subtracting running totals.
_DECIMALS = 9
# Published figures are revised and rounded. A stock that misses its flows by more of them is another stock.
_MOST_UNEXPLAINED = 0.1


def external_variables(series: ExternalSeries, edges: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """Read an external table, and spread its columns over the steps.

    Args:
        series: The file and its `kind`. A `level` holds until the next row and is averaged over a step,
            an `amount` is spread until the next row, and a `point` falls in one step.
        edges: The bounds of the steps.

    Returns:
        `len(edges) - 1` values by column; NaN where a level or an amount does not reach. Square brackets
        in a name become round ones, since they mark a part.
    """
    known_names = [*_TIME_NAMES, *series.columns, series.time_column or "date"]
    raw = read_tables(series, known_name_test(known_names))
    table = timed_numbers(
        raw, series, str(edges.tz), series.time_column, series.columns, repeats=series.kind == "point"
    )
    bounds = micros(edges)
    variables = {}
    for name, column in table.items():
        variables[without_scope_marks(name)] = per_step(column.dropna(), series.kind, bounds)
    return variables


def ready_sd_log(raw: pd.DataFrame, settings: LogSettings) -> tuple[pd.DataFrame, Window]:
    """A user's own SD-log, typed and checked, and the window of its steps.

    Args:
        raw: The file's rows as text. It needs a time, `arrival_rate` and `finish_rate`.
        settings: The study's `log` section.

    Returns:
        The table, with `step_start` and `active` first, and its window. A missing stock is derived from the flows.
        Where the stock differs a little from its flows, the flow `unexplained_outflow` has the difference.

    Raises:
        InputError: A flow is missing or negative, the stock is far from its flows, or the steps are uneven.
    """
    time_column = settings.columns.timestamp[0] if settings.columns.timestamp else None
    table = timed_numbers(raw, settings, settings.timezone, time_column, (), repeats=False)
    known = {plain(name): name for name in (*GENERAL, UNEXPLAINED, "active")}
    table = table.rename(columns=lambda column: known.get(plain(column), column))
    file = raw[FILE].iloc[0]
    for name in (ARRIVALS, FINISHES):
        if name not in table or not (table[name] >= 0).all():
            raise InputError(file, f"{name} is missing, blank or negative", "Give it a count in every row.")
    change = (table[ARRIVALS] - table[FINISHES]).cumsum()
    if STOCK not in table:
        # The stock begins just high enough never to fall below 0.
        table[STOCK] = change - min(change.min(), 0)
    table = _balanced(file, table.drop(columns=UNEXPLAINED, errors="ignore"), change)

    active = True
    if "active" in table:
        active = table.pop("active").fillna(1) != 0
    window = _window_of(file, table.index)
    table.insert(0, "active", active)
    return table.rename_axis("step_start").reset_index(), window


def _balanced(file: str, table: pd.DataFrame, change: pd.Series) -> pd.DataFrame:
    """`change` is the running total of arrivals minus finishes, so every row should imply the same initial stock."""
    stock = table[STOCK]
    remedy = "Correct it, or leave the column out to have it derived."
    if not (stock >= 0).all():
        raise InputError(file, f"at {(stock >= 0).idxmin()}, {STOCK} is blank or negative", remedy)
    initial_stock = stock - change
    if np.isclose(initial_stock, initial_stock.iloc[0]).all():
        return table
    unexplained = -initial_stock.diff().fillna(0).round(_DECIMALS) + 0.0
    larger_flow = table[[ARRIVALS, FINISHES]].sum().max()
    if unexplained.abs().sum() > _MOST_UNEXPLAINED * larger_flow:
        cause = f"at {unexplained.abs().idxmax()}, {STOCK} is not its last value plus arrivals minus finishes"
        raise InputError(file, cause, remedy)
    return table.assign(**{UNEXPLAINED: unexplained})


def ready_sd_log_at(raw: pd.DataFrame, settings: LogSettings, window: Window) -> pd.DataFrame:
    """The table of `ready_sd_log`. Raises `UnusableWindowError` unless its steps have the length of `window`."""
    table, actual = ready_sd_log(raw, settings)
    if actual.length != window.length:
        raise UnusableWindowError(f"window {window}", f"the SD-log has steps of {actual}", f"Use the window {actual}.")
    return table


def _window_of(file: str, starts: pd.DatetimeIndex) -> Window:
    """The window whose steps begin exactly at `starts`, in the largest unit of fixed length, or else in months."""
    if len(starts) < 2:
        raise InputError(file, "has only one step", "Give one row per step.")
    minutes = int(np.median(np.diff(micros(starts))) // MINUTE)
    for window in _windows_of_length(minutes):
        edges = step_edges(starts[0], starts[-1], window)
        if np.array_equal(micros(edges[:-1]), micros(starts)):
            return window
    remedy = "Give a row for every step, aligned to midnight, and set log.timezone to the zone of that midnight."
    raise InputError(file, "its steps are not evenly spaced", remedy)


def _windows_of_length(minutes: int) -> list[Window]:
    """The ways to write that length, such as 1d, 24h and 1440min; and last the nearest number of months."""
    windows = []
    for unit, unit_minutes in _UNIT_MINUTES.items():
        count, rest = divmod(minutes, unit_minutes)
        if count and not rest:
            windows.append(Window(count, unit))
    months = max(1, round(minutes / _MEAN_MONTH_MINUTES))
    return [*windows, Window(months, "mo")]


def timed_numbers(
    raw: pd.DataFrame,
    settings: FileSettings,
    timezone: str,
    time_column: str | None,
    wanted: tuple[str, ...],
    repeats: bool,
) -> pd.DataFrame:
    """The `wanted` columns, or all, as numbers indexed by time. Unless times may repeat, the later drop wins."""
    tables = []
    for file, rows in drops_of(raw):
        clock = find_column(time_column, rows, file, "the study") if time_column else _time_column(file, rows)
        # A month, such as 2025-03, stands for its first day.
        text = time_text(rows, (clock,)).str.replace(r"^(\d{4}-\d{2})$", r"\1-01", regex=True)
        times = parse_times(file, {"start": text}, rows[LINE], settings, timezone)["start"]
        _require_sound_rows(file, rows, times, repeats)

        names = [find_column(name, rows, file, "the study") for name in wanted]
        if not names:
            names = [name for name in rows if name not in (*PROVENANCE, clock)]
        if not names:
            raise InputError(file, "has no column besides the time", "Add a column of numbers.")
        rows = rows.assign(**{name: _truth_as_digits(rows[name]) for name in names})
        values = {name: require_numbers(file, rows, name, rows[LINE], settings.decimal) for name in names}
        tables.append(pd.DataFrame(values).set_axis(pd.DatetimeIndex(times)))
    table = pd.concat(tables).sort_index(kind="stable")
    if repeats:
        return table
    return table.groupby(level=0).last()


def _require_sound_rows(file: str, rows: pd.DataFrame, times: pd.Series, repeats: bool) -> None:
    """Raise InputError at the first row that is broken, has no time, or repeats one where it may not."""
    problem = rows[PROBLEM].mask(times.isna(), "has no readable time")
    if not repeats:
        problem = problem.mask(times.notna() & times.duplicated(), "repeats the time of an earlier row")
    row = problem.first_valid_index()
    if row is not None:
        raise InputError(f"{file}, line {rows[LINE][row]}", f"the row {problem[row]}", "Correct or remove it.")


def _truth_as_digits(text: pd.Series) -> pd.Series:
    return text.str.strip().str.lower().replace(_TRUTH)


def _time_column(file: str, rows: pd.DataFrame) -> str:
    columns = [column for column in rows if column not in PROVENANCE]
    candidates = [column for column in columns if looks_like_times(rows[column].dropna())]
    if len(candidates) == 1:
        return candidates[0]
    # The values do not tell, so the names must.
    for name in _TIME_NAMES:
        for column in candidates or columns:
            if plain(column) == name:
                return column
    remedy = "Call it step_start or date, or name it in the study file."
    raise InputError(file, f"no time column found among {listed(columns)}", remedy)


def per_step(column: pd.Series, kind: str, edges: np.ndarray) -> np.ndarray:
    """One value per step from a column indexed by time. `edges` are microseconds since 1970."""
    times = micros(column.index)
    values = column.to_numpy()
    if kind == "point":
        running_total = np.append(0, np.cumsum(values))
        return np.diff(running_total[np.searchsorted(times, edges)])
    if not len(times):
        return np.full(len(edges) - 1, np.nan)
    if kind == "amount":
        # The last amount covers as long a period as the one before it.
        last_period = times[-1] - times[-2] if len(times) > 1 else edges[1] - edges[0]
        knots = np.append(times, times[-1] + last_period)
        amounts = values
    else:
        # The last level holds for ever.
        knots = np.append(times, max(edges[-1], times[-1] + 1))
        amounts = values * np.diff(knots)
    running_total = np.append(0, np.cumsum(amounts))
    total = np.diff(np.interp(edges - knots[0], knots - knots[0], running_total))
    covered = np.diff(np.clip(edges, knots[0], knots[-1]))
    means = total if kind == "amount" else total / np.maximum(covered, 1)
    return np.where(covered > 0, means.round(_DECIMALS), np.nan)


def as_ready_sd_log(study: Study) -> Study:
    """The study of a bare file that turned out to be an SD-log, with the window of its steps."""
    log = study.log.model_copy(update={"kind": "sd_log"})
    window = ready_sd_log(read_raw_log(log), log)[1]
    return study.model_copy(update={"log": log, "windows": (str(window),)})
