"""What must hold of any answer. Each function yields a sentence for every place where it does not."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import logit

from pmsd_assets.config.amounts import typed
from pmsd_assets.config.scenario import Scenario
from tests.support import series_of

# Shares come from a thousand cases, and the segments are cut into bands of a twentieth.
SHARE_SLACK, SEGMENT_SLACK = 0.002, 0.05
ROUNDING = 1e-6
# A range is one-sided if less than this share of it lies on one side of its value.
LEAST_SIDE = 0.02


def levels_by_segment(answer):
    table = answer.service_levels.fillna({"segment": "all"})
    return {name: rows.set_index("measure") for name, rows in table.groupby("segment")}


def contradictions(answer, today):
    """`today` is the backlog from which the answer starts."""
    yield from _among_times(answer)
    yield from _among_segments(answer)
    yield from _among_counts(answer, today)
    yield from _among_dates(answer)


def _among_times(answer):
    for segment, levels in levels_by_segment(answer).items():
        for column in ("value", "lower", "upper"):
            if not levels.loc[["p50", "p85", "p95"], column].is_monotonic_increasing:
                yield f"{segment}: the percentiles' {column} falls"
        for name, share in levels.loc[levels["unit"] == "share", "value"].items():
            limit = typed(name.removeprefix("within_")).hours()
            for level in (0.5, 0.85, 0.95):
                hours = levels.loc[f"p{level * 100:.0f}", "value"]
                too_few = hours < limit * 0.98 and share < level - SHARE_SLACK
                too_many = hours > limit * 1.02 and share > level + SHARE_SLACK
                if too_few or too_many:
                    yield f"{segment}: {share:.1%} {name}, but {level:.0%} within {hours:.1f} hours"
    mean = answer.summary.set_index("measure").loc["time_in_process"]
    for level in (0.5, 0.85, 0.95):
        hours = levels_by_segment(answer)["all"].loc[f"p{level * 100:.0f}", "value"]
        if np.isfinite(hours) != (mean["share_of_cases"] > level):
            yield f"{mean['share_of_cases']:.1%} finish, but {level:.0%} within {hours} hours"
        elif np.isfinite(hours) and mean["value"] * mean["share_of_cases"] < (mean["share_of_cases"] - level) * hours:
            yield f"the mean of {mean['value']:.1f} hours is too short for {level:.0%} within {hours:.1f}"


def _among_segments(answer):
    segments = levels_by_segment(answer)
    whole = segments.pop("all")
    if not segments:
        return
    values = pd.DataFrame({name: rows["value"] for name, rows in segments.items()})
    backlog = answer.summary.set_index("measure").loc["backlog", "value"]
    if not np.isclose(values.loc["backlog"].sum(), backlog, rtol=1e-3):
        yield f"the segments' backlogs add up to {values.loc['backlog'].sum():.1f}, not {backlog:.1f}"
    for name, share in whole.loc[whole["unit"] == "share", "value"].items():
        if not values.loc[name].min() - SEGMENT_SLACK <= share <= values.loc[name].max() + SEGMENT_SLACK:
            yield f"{share:.0%} of all cases {name}, but of the segments {values.loc[name].round(2).tolist()}"


def _among_counts(answer, today):
    backlog = series_of(answer, "cases_in_process")
    finishes = series_of(answer, "finish_rate")
    balance = today + series_of(answer, "arrival_rate").sum() - finishes.sum()
    if not np.isclose(backlog[-1], balance, rtol=1e-4, atol=0.01):
        yield f"the backlog ends at {backlog[-1]:.1f}, but its flows give {balance:.1f}"
    cases = answer.open_cases
    if len(cases) != today:
        yield f"the backlog is {today}, but {len(cases)} cases are open"
    if cases.empty:
        return
    starts = pd.DatetimeIndex(answer.series["step_start"].unique()).tz_localize(None)
    steps = (starts <= cases["due"].iloc[0]).sum()
    done = cases["chance"].sum()
    if done > 1.05 * finishes[:steps].sum() + 1:
        yield f"{done:.0f} open cases are done in {steps} steps, but only {finishes[:steps].sum():.0f} finish"


def _among_dates(answer):
    dates = answer.dates.fillna({"segment": "all"})
    never = pd.Timestamp.max.as_unit("us")
    days = dates[["earliest", "date", "latest"]].fillna(never)
    if not ((days["earliest"] <= days["date"]) & (days["date"] <= days["latest"])).all():
        yield "a date lies outside its range"
    if ((dates["chance"] > 0.51) & dates["date"].isna()).any() or (
        dates["date"].notna() & (dates["chance"] < 0.49)
    ).any():
        yield "a date does not agree with its chance"
    cleared = days.loc[(dates["question"] == "cleared") & (dates["segment"] == "all"), "date"]
    if not cleared.is_monotonic_increasing:
        yield "all open cases are done before half of them"
    if len(cleared):
        cases = answer.open_cases
        share = cases["chance"].mean()
        # One case more or less decides when half of a few are done.
        if abs(share - 0.5) > 0.05 + 1 / len(cases) and (share > 0.5) != (cleared.iloc[0] <= cases["due"].iloc[0]):
            yield f"{share:.0%} of the open cases are done by {cases['due'].iloc[0]}, but half by {cleared.iloc[0]}"


def shorter_stays(less, more):
    """Where the answer with `more` demand has cases finish sooner than that with `less`."""
    before, after = (
        pd.concat([answer.summary.query("measure == 'time_in_process'"), answer.service_levels], ignore_index=True)
        for answer in (less, more)
    )
    for was, row in zip(before.itertuples(), after.itertuples(), strict=True):
        is_shorter = row.unit == "hours" and row.value < was.value * (1 - ROUNDING)
        is_larger = row.unit == "share" and row.value > was.value + ROUNDING
        if is_shorter or is_larger:
            yield f"{row.segment} {row.measure} goes from {was.value:.6g} to {row.value:.6g}"
    if len(less.open_cases) and more.open_cases["chance"].sum() > less.open_cases["chance"].sum() * (1 + ROUNDING):
        yield "more of the open cases finish"


def one_sided_ranges(answer, finished_hours):
    """A range may end at its value only for a reason.

    Those are a natural limit, a time that many of the `finished_hours` share, and a warning that says what it assumes.
    """
    last_backlog = answer.series.query("variable == 'cases_in_process'").tail(1)
    last_backlog = last_backlog.rename(columns={"mean": "value", "variable": "measure"})
    is_explained = answer.notes["text"].str.contains("cannot tell how full").any()
    for row in pd.concat([answer.summary, answer.service_levels, last_backlog]).itertuples():
        is_at_a_limit = row.value < 0.01 or (row.unit == "share" and row.value > 0.99)
        is_shared = row.unit == "hours" and (np.abs(finished_hours - row.value) <= 1).mean() > LEAST_SIDE
        # Another assumption can stretch one side of a range, but it leaves the other side there.
        is_covered = is_explained and row.lower < row.value < row.upper
        ends = np.array([row.lower, row.value, row.upper])
        # Times differ by factors.
        scaled = np.log1p(ends) if row.unit == "hours" else ends
        # A share near 0 or 1 has room on one side only, so its odds count too.
        is_even_in_odds = row.unit == "share" and not _is_one_sided(*logit(np.clip(ends, 1e-6, 1 - 1e-6)))
        if _is_one_sided(*scaled) and not (is_even_in_odds or is_at_a_limit or is_shared or is_covered):
            yield f"{row.segment} {row.measure} is {row.value:.5g} ({row.lower:.5g} to {row.upper:.5g})"
    for row in answer.summary.itertuples():
        if _is_one_sided(row.difference_lower, row.difference, row.difference_upper) and not is_explained:
            ends = f"{row.difference_lower:.5g} to {row.difference_upper:.5g}"
            yield f"{row.measure} changes by {row.difference:.5g} ({ends})"


def _is_one_sided(lower, value, upper):
    if not np.isfinite(upper) or upper - lower <= ROUNDING * max(abs(value), 1):
        return False
    return min(value - lower, upper - value) < LEAST_SIDE * (upper - lower)


def faults(runner, demands):
    """All three kinds, in the answers to these factors on demand, the smallest first."""
    today = runner.baseline.table["cases_in_process"].iloc[-1]
    finished_hours = runner.baseline.cases.recent["hours"]
    answers = {}
    for demand in demands:
        scenario = Scenario(name="s", changes=[{"variable": "demand", "scale": demand}])
        answers[demand] = runner.answer(None if demand == 1 else scenario)
    found = []
    for demand, answer in answers.items():
        texts = [*contradictions(answer, today), *one_sided_ranges(answer, finished_hours)]
        found += [f"at {demand} times the demand: {text}" for text in texts]
    for less, more in pairwise(demands):
        found += [f"from {less} to {more} times: {text}" for text in shorter_stays(answers[less], answers[more])]
    return found
