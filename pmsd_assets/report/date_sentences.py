"""When things will happen, and how many cases will be done, in sentences."""

from collections.abc import Iterator

import pandas as pd

from pmsd_assets.report.sentences import cases, day
from pmsd_assets.report.wording import counted
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.questions.deliveries import SURE
from pmsd_assets.whatif.verdicts import flagged

# A backlog that moves by less than this share of its range's width stays about where it is.
_CLEAR_MOVE = 0.1
_PASSINGS = {"below": "fall below", "above": "rise above"}


def chance(probability: float) -> str:
    """A forecast is never sure."""
    if probability < 0.01:
        return "under 1%"
    if probability > 0.99:
        return "over 99%"
    return f"{probability:.0%}"


def when(row: pd.Series) -> str:
    """A row of the dates as a day with its range, for a table's cell."""
    if row["already"]:
        return "already"
    if pd.isna(row["date"]):
        return "after the forecast ends"
    return f"{day(row['date'])}{_range(row)}"


def _range(row: pd.Series) -> str:
    earliest = f"{row['earliest'].day} {row['earliest']:%b}"
    if pd.isna(row["latest"]):
        return f" ({earliest} at the earliest)"
    latest = f"{row['latest'].day} {row['latest']:%b}"
    return "" if earliest == latest else f" ({earliest} to {latest})"


def _by_when(row: pd.Series, subject: str, verb: str, baseline: Baseline) -> str:
    """Such as `The next 40 cases should be done by 6 January 2026 (5 Jan to 9 Jan)`, without a full stop."""
    end = day(baseline.future.day_of(-1))
    if pd.notna(row["date"]):
        return f"{subject} should {verb} by {when(row)}"
    if row["chance"] < 0.01:
        return f"{subject} will hardly {verb} by {end}, where the forecast ends"
    return f"{subject} will probably not {verb} by {end}, where the forecast ends: the chance is {row['chance']:.0%}"


def asked_dates(dates: pd.DataFrame, series: pd.DataFrame, baseline: Baseline) -> Iterator[str]:
    """From one scenario's dates and series, a sentence or two for each date that a question asked for."""
    for _, row in dates[dates["question"] != "cleared"].iterrows():
        if row["question"] in _PASSINGS:
            text = _passing(row, series, baseline)
        elif row["question"] == "next":
            subject = "The next case" if row["value"] == 1 else f"The next {row['value']:,.0f} cases"
            text = _done(row, subject, baseline)
        else:
            text = _chosen(row, baseline)
        yield flagged(text, row["verdict"])


def _passing(row: pd.Series, series: pd.DataFrame, baseline: Baseline) -> str:
    today = baseline.table[STOCK].iloc[-1]
    level = cases(row["value"])
    if row["already"]:
        return f"The backlog is {row['question']} {level} already: it is {cases(today)} now."
    text = _by_when(row, "The backlog", f"{_PASSINGS[row['question']]} {level}", baseline)
    end = series[series["variable"] == STOCK].iloc[-1]
    move = end["mean"] - today
    span = f"{cases(end['lower'])} to {cases(end['upper'])}"
    if pd.notna(row["date"]):
        return f"{text}. It is {cases(today)} now."
    if abs(move) <= _CLEAR_MOVE * (end["upper"] - end["lower"]):
        return f"{text}. It stays near today's {cases(today)} ({span})."
    direction = "rising" if move > 0 else "falling"
    return f"{text}. It is {direction}, from {cases(today)} to about {cases(end['mean'])} ({span})."


def _done(row: pd.Series, subject: str, baseline: Baseline) -> str:
    text = _by_when(row, subject, "be done", baseline) + "."
    if pd.notna(row["sure_date"]):
        text += f" To be {SURE:.0%} sure, say {day(row['sure_date'])}."
    return text


def _chosen(row: pd.Series, baseline: Baseline) -> str:
    assert baseline.cases
    asked = len(baseline.cases.chosen)
    remaining = int(row["value"])
    if row["already"]:
        return "That case is done already." if asked == 1 else f"All {asked:,} cases are done already."
    if remaining == asked:
        return _done(row, "It" if asked == 1 else f"The last of these {asked:,} cases", baseline)
    done = asked - remaining
    subject = "The other one" if remaining == 1 else f"The last of the other {remaining:,}"
    return f"{done:,} of the {asked:,} cases {'is' if done == 1 else 'are'} done. {_done(row, subject, baseline)}"


def chances_by_due(dates: pd.DataFrame, due: pd.Timestamp) -> Iterator[str]:
    """For the next and the chosen cases, the chance that they are done by the day of `questions.due`."""
    for row in dates[dates["question"].isin(["next", "cases"]) & ~dates["already"]].itertuples():
        which = f"the next {row.value:,.0f}" if row.question == "next" else "those cases"
        yield flagged(f"The chance to have {which} done by {day(due)} is {chance(row.chance_by_due)}.", row.verdict)


def clearing_sentence(dates: pd.DataFrame, baseline: Baseline) -> str:
    """When today's open cases are done; '' if there are none."""
    cleared = dates[dates["segment"].isna() & (dates["question"] == "cleared")]
    if cleared.empty:
        return ""
    half = cleared.iloc[0]
    everything = cleared.iloc[-1]
    end = day(baseline.future.day_of(-1))
    if pd.isna(half["date"]):
        text = f"More than half of today's open cases will probably still be open on {end}."
    elif pd.isna(everything["date"]):
        text = f"Half of today's open cases should be done by {when(half)}. Some will probably still be open on {end}."
    elif when(half) == when(everything):
        text = f"Today's open cases should all be done by {when(everything)}."
    else:
        text = f"Half of today's open cases should be done by {when(half)}, and the last by {when(everything)}."
    return flagged(text, half["verdict"])


def delivery_sentence(deliveries: pd.DataFrame) -> str:
    """From one scenario's `deliveries`."""
    row = deliveries.iloc[0]
    text = f"By {day(row['due'])}, about {counted(round(row['value']), 'case')} will be done"
    if round(row["lower"]) != round(row["upper"]):
        text += f" ({row['lower']:,.0f} to {row['upper']:,.0f})"
    if round(row["baseline"]) != round(row["value"]):
        text += f", against {row['baseline']:,.0f} with no change"
    if 0 < round(row["at_least"]) < round(row["value"]):
        text += f". To be {SURE:.0%} sure, promise {row['at_least']:,.0f}"
    return flagged(f"{text}.", row["verdict"])
