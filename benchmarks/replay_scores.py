"""The figures of the replay benchmark, from its rows of forecast days.

An error is the summed absolute error of the backlog at the end of Monday to Friday, over that of repeating the last
value. A band's width has the same divisor. Over the tables, both take the geometric mean.
"""

import numpy as np
import pandas as pd

from benchmarks.real_logs import print_table

PMSD = "PMSD"
PMSD_ON_EVENTS = "PMSD on events"
VERDICTS = ("trust", "use with care", "untested", "do not trust")
_RESAMPLINGS = 2000
_FORECAST = ["method", "table", "origin"]


def scores(days: pd.DataFrame) -> pd.DataFrame:
    """By method and table: `blind`, `given`, `width` and `holds`. One refused forecast spoils a figure."""
    actual = days["actual"]
    daily = {name: (days[name] - actual).abs() for name in ("blind", "given", "last")}
    daily["width"] = days["upper"] - days["lower"]
    daily["holds"] = _holds(actual, days["lower"], days["upper"])
    means = pd.DataFrame(daily).groupby([days["method"], days["table"]]).mean(skipna=False)
    return means[["blind", "given", "width"]].div(means["last"], axis="index").join(means["holds"])


def print_scores(days: pd.DataFrame) -> None:
    figures = scores(days)
    _print_by_table(figures)
    _print_by_method(figures.drop(index=PMSD_ON_EVENTS, level="method", errors="ignore"))
    forecasts = _by_forecast(days[days["method"] != PMSD_ON_EVENTS])
    _print_other_answers(forecasts)
    _print_verdicts(forecasts[forecasts["method"] == PMSD])


def _print_by_table(figures: pd.DataFrame) -> None:
    shown = [method for method in (PMSD, PMSD_ON_EVENTS, "Plain rival") if method in figures.index]
    rows = []
    for (table, method), row in figures.loc[shown].swaplevel().sort_index().iterrows():
        rows.append([table, method, _cell(row["blind"]), _cell(row["given"]), *_band_cells(row["holds"], row["width"])])
    print_table(["Table", "Method", "Blind", "Given", "Band holds", "Width"], rows)


def _print_by_method(figures: pd.DataFrame) -> None:
    rows = []
    for method, tables in figures.dropna(how="all").groupby("method"):
        errors = []
        for name in ("blind", "given"):
            errors += [_with_uncertainty(tables[name]), _cell(tables[name].max(skipna=False))]
        band = _band_cells(tables["holds"].mean(skipna=False), _geometric_mean(tables["width"]))
        lowest = _cell(tables["holds"].min(skipna=False), ".0%")
        rows.append([method, *errors, f"{(tables['blind'] < 1).sum()} of {len(tables)}", *band, lowest])
    print_table(
        ["Method", "Blind", "Worst", "Given", "Worst", "Beats no change", "Band holds", "Width", "Lowest"], rows
    )


def _by_forecast(days: pd.DataFrame) -> pd.DataFrame:
    """A row per forecast, with the misses of its single answers, and whether their ranges hold."""
    lead = (days["last"] - days["actual"]).abs() - (days["blind"] - days["actual"]).abs()
    rows = days.assign(lead=lead.groupby([days[name] for name in _FORECAST]).transform("sum"))
    rows = rows.drop_duplicates(_FORECAST)
    usually_done = rows.groupby(["method", "table"])["really_done"].transform("mean")
    medians = rows[["median_hours", "real_median"]].replace(np.inf, np.nan)
    return rows.assign(
        done_miss=(rows["done"] - rows["really_done"]).abs() / usually_done,
        done_holds=_holds(rows["really_done"], rows["done_lower"], rows["done_upper"]),
        finishing_miss=(rows["finishing"] - rows["finished"]).abs(),
        within_miss=(rows["within"] - rows["met"]).abs(),
        within_holds=_holds(rows["met"], rows["within_lower"], rows["within_upper"]),
        median_miss=(medians["median_hours"] - medians["real_median"]).abs() / medians.max(axis=1).clip(lower=1),
        median_holds=_holds(rows["real_median"], rows["median_lower"], rows["median_upper"]),
    )


def _print_other_answers(forecasts: pd.DataFrame) -> None:
    """Each figure is the mean of the tables' means."""
    questions = {
        "done": "How many are done by then",
        "finishing": "Share of the open cases done in four weeks",
        "within": "Share of new cases within a time",
        "median": "Median time of new cases",
    }
    rows = []
    for name, question in questions.items():
        for method, own in forecasts.dropna(subset=f"{name}_miss").groupby("method"):
            means = own.reindex(columns=[f"{name}_miss", f"{name}_holds"]).groupby(own["table"]).mean().mean()
            rows.append([question, method, _cell(means.iloc[0], ".1%"), _cell(means.iloc[1], ".0%")])
    print_table(["Question", "Method", "Off by", "90% range holds"], rows)


def _print_verdicts(forecasts: pd.DataFrame) -> None:
    """What followed each verdict. In brackets is the number of forecasts that had it."""

    def followed(column: str, values: pd.Series, spelling: str) -> list[str]:
        groups = [values[forecasts[column] == verdict].dropna() for verdict in VERDICTS]
        return [f"{_cell(group.mean(), spelling)} ({len(group)})" for group in groups]

    rows = [
        ["The backlog beat no change", *followed("verdict", forecasts["lead"] > 0, ".0%")],
        ["How many are done was off by", *followed("done_verdict", forecasts["done_miss"], ".0%")],
        ["The share within a time was off by", *followed("within_verdict", forecasts["within_miss"], ".1%")],
        ["The median time was off by", *followed("median_verdict", forecasts["median_miss"], ".0%")],
    ]
    print_table(["After the verdict", *VERDICTS], rows)


def _holds(actual: pd.Series, lower: pd.Series, upper: pd.Series) -> pd.Series:
    return actual.between(lower, upper).astype(float).where(actual.notna() & lower.notna())


def _geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean(skipna=False)))


def _with_uncertainty(errors: pd.Series) -> str:
    """The geometric mean, and its 90% interval when the tables are drawn again."""
    if errors.hasnans:
        return "-"
    drawn = np.random.default_rng(0).choice(np.log(errors), (_RESAMPLINGS, len(errors)))
    lower, upper = np.exp(np.quantile(drawn.mean(axis=1), [0.05, 0.95]))
    return f"{_geometric_mean(errors):.3f} ({lower:.2f} to {upper:.2f})"


def _band_cells(holds: float, width: float) -> list[str]:
    return [_cell(holds, ".0%"), _cell(width, ".2f")]


def _cell(value: float, spelling: str = ".2f") -> str:
    return "-" if np.isnan(value) else format(value, spelling)
