"""Answers as sentences that need no knowledge of the method. The report and the command line share them."""

from collections.abc import Iterator

import pandas as pd

from pmsd_assets.config.amounts import typed
from pmsd_assets.report.wording import counted
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.cases.calibration import share_error
from pmsd_assets.whatif.measure_names import FINAL_BACKLOG, SHARE, time_of
from pmsd_assets.whatif.measure_record import MeasureRecord
from pmsd_assets.whatif.questions.sensitivity import NUDGE
from pmsd_assets.whatif.spans import UNKNOWABLE, is_endless, is_vague, time_range, time_span
from pmsd_assets.whatif.verdicts import VARIABLE_OF_MEASURE, flagged

# A pool is a bottleneck if a nudge takes this share off the backlog.
_BOTTLENECK_HELP = 0.02
# A lever helps if it has this share of the best lever's effect.
_LEAST_HELP = 0.01
_UNITS = {"min": "minute", "h": "hour", "d": "day", "w": "week", "mo": "month"}
# By a lever's everyday name: its words when it is lowered, in all and for one part.
_LOWERED = {
    "demand": ("{} less demand", ""),
    "people": ("{} fewer people", "{} fewer people in {}"),
    "duration": ("All tasks {} quicker", "{1} {0} quicker"),
    "wait": ("{} less waiting", "{} less waiting before {}"),
    "rework": ("{} less rework", ""),
}


def cases(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{round(count, 1):g}"


def day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%B %Y}"


def written_out(time: str) -> str:
    """`5 days` for 5d."""
    read = typed(time)
    return counted(read.number, _UNITS[read.unit])


def forecast_sentence(series: pd.DataFrame, baseline: Baseline) -> str:
    """From one scenario's series."""
    today = baseline.table[STOCK].iloc[-1]
    end = series[series["variable"] == STOCK].iloc[-1]
    before = f"On {day(baseline.future.yesterday)} the backlog was {cases(today)} cases."
    ahead = f"By {day(baseline.future.day_of(-1))} it will be about {cases(end['mean'])}"
    if cases(end["lower"]) != cases(end["upper"]):
        ahead += f", and should lie between {cases(end['lower'])} and {cases(end['upper'])}"
    return flagged(f"{before} {ahead}.", end["verdict"])


def service_sentence(levels: pd.DataFrame, finishing_share: float, is_working: bool) -> str:
    """From one scenario's service levels of all cases, and the share of them that the log has an end for."""
    shares = []
    for row in levels[levels["unit"] == SHARE].itertuples():
        share = f"{row.value:.0%} will finish within {written_out(time_of(row.measure))}"
        if round(row.lower, 2) != round(row.upper, 2):
            share += f" ({row.lower:.0%} to {row.upper:.0%})"
        shares.append(flagged(share, row.verdict))
    percentiles = []
    times = levels[levels["unit"] == "hours"]
    endless = times["value"].map(is_endless)
    for row in times[~endless].itertuples():
        percentile = f"{row.measure[1:]}% within {time_span(row.value, is_working)}"
        if is_vague(row.lower, row.upper):
            percentile += f" ({time_range(row.lower, row.upper, is_working)})"
        percentiles.append(flagged(percentile, row.verdict))
    sentence = f"Of new cases, {', '.join(shares)}"
    if percentiles:
        sentence += f"; {', '.join(percentiles)}"
    if endless.any():
        sentence += f". About {1 - finishing_share:.0%} will take {UNKNOWABLE}"
    return sentence + "."


def when(row: pd.Series) -> str:
    """A row of the dates as a day with its range."""
    if row["already"]:
        return "already"
    if pd.isna(row["earliest"]):
        return "not within the horizon"
    if pd.isna(row["date"]):
        return f"probably not within the horizon (a chance of {row['chance']:.0%}, from {day(row['earliest'])} on)"
    earliest = _end_of_range(row["earliest"])
    latest = _end_of_range(row["latest"])
    text = f"by {day(row['date'])}"
    if earliest != latest:
        text += f" ({earliest} to {latest})"
    return text


def _end_of_range(date: pd.Timestamp) -> str:
    return "beyond the horizon" if pd.isna(date) else f"{date.day} {date:%b}"


def date_sentences(dates: pd.DataFrame) -> Iterator[str]:
    """From one scenario's dates, those of all cases."""
    whole = dates[dates["segment"].isna()]
    for _, row in whole[whole["question"] != "cleared"].iterrows():
        yield flagged(f"Backlog {row['question']} {cases(row['value'])}: {when(row)}.", row["verdict"])
    cleared = whole[whole["question"] == "cleared"]
    if len(cleared):
        yield flagged(_clearing(cleared), cleared["verdict"].iloc[0])


def _clearing(cleared: pd.DataFrame) -> str:
    if pd.isna(cleared["earliest"].iloc[0]):
        return "Today's open cases will not be cleared within the horizon, nor will half of them."
    half = when(cleared.iloc[0])
    everything = when(cleared.iloc[-1])
    halfway = f"Half of them {half}; all of them" if half != everything else "All of them"
    return f"When are today's open cases done? {halfway} {everything}."


def open_cases_sentence(open_cases: pd.DataFrame, verdict: str) -> str:
    """`verdict` is the backlog's."""
    expected, least, most = open_cases[["chance", "lower", "upper"]].sum()
    count = f"{expected:,.0f}"
    if round(least) != round(most):
        count += f" ({least:,.0f} to {most:,.0f})"
    due = day(open_cases["due"].iloc[0])
    return flagged(f"About {count} of today's {len(open_cases):,} open cases will be done by {due}.", verdict)


def calibration_sentence(calibration: pd.DataFrame) -> str:
    if calibration.empty:
        return "These chances are untested: the log is too short to try them from a past day."
    tried = calibration["exported_at"].nunique()
    return (
        f"Tried from {counted(tried, 'past day')}, the share of open cases that was to finish in time was off "
        f"by {100 * share_error(calibration):.1f} points on average."
    )


def track_record(replays: pd.DataFrame) -> str:
    if replays.empty or not replays["actual"].any():
        return "This forecast is untested: the log is too short to try it from a past day."
    tried = replays["exported_at"].nunique()
    opening = f"Tried from {counted(tried, 'past day')}, the forecast"
    if replays["forecast"].isna().any():
        return f"{opening} broke down."
    actual = replays["actual"]
    error = (replays["forecast"] - actual).abs().sum() / actual.sum()
    plain = (replays["persistence"] - actual).abs().sum() / actual.sum()
    held = actual.between(replays["lower"], replays["upper"]).mean()
    return (
        f"{opening} was off by {error:.1%} on average, where assuming no change was off by {plain:.1%}. "
        f"The backlog stayed in the band {held:.0%} of the time."
    )


def rejections(summary: pd.DataFrame, verdicts: pd.DataFrame, record: MeasureRecord) -> Iterator[str]:
    """Why the validation rejects each of the variables behind one scenario's summary that it does."""
    report = verdicts.set_index("variable")
    rejected = summary[(summary["verdict"] == NOT_TRUSTED) & summary["share_of_cases"].isna()]
    for measure in rejected["measure"]:
        variable = VARIABLE_OF_MEASURE.get(measure, measure)
        standing = record.standing(measure)
        if standing.verdict == NOT_TRUSTED:
            yield f"{NOT_TRUSTED} for {measure}: from {standing.replays} past days it was off by {standing.miss}."
        elif measure != FINAL_BACKLOG and variable in report.index:
            row = report.loc[variable]
            text = f"{NOT_TRUSTED} for {measure}: step by step {row['reason']}."
            if pd.notna(row["bias"]):
                text += f" Its mean over the holdout was off by {abs(row['bias']):.1%}."
            yield text


def helpful_changes(sensitivity: pd.DataFrame) -> pd.DataFrame:
    """Each lever's better direction in `words`, with its `effect` on the mean backlog; the largest first."""
    best = min(sensitivity[["backlog_lower", "backlog_higher"]].min().min(), 0)
    rows = []
    for row in sensitivity.itertuples():
        is_lowered = row.backlog_lower <= row.backlog_higher and not row.name.startswith("people")
        effect = row.backlog_lower if is_lowered else row.backlog_higher
        if effect < _LEAST_HELP * best or pd.notna(row.assumption):
            rows.append((_nudged(row.name, is_lowered), effect, row.assumption))
    return pd.DataFrame(rows, columns=["words", "effect", "assumption"]).sort_values("effect", kind="stable")


def _nudged(name: str, is_lowered: bool) -> str:
    """Such as `10% less demand`; for a lever without words of its own, `efficiency 10% higher`."""
    base, _, part = name.removesuffix("]").partition("[")
    in_all, for_a_part = _LOWERED.get(base, ("", ""))
    words = for_a_part if part else in_all
    if base == "people" and not is_lowered:
        words = words.replace("fewer", "more")
    elif not (words and is_lowered):
        return f"{name} {NUDGE:.0%} {'lower' if is_lowered else 'higher'}"
    return words.format(f"{NUDGE:.0%}", part)


def bottleneck_sentence(sensitivity: pd.DataFrame, backlog: float, has_chain: bool) -> str | None:
    """A pool is a bottleneck only if more people there would lower the backlog.

    In a model without the ageing chain, pools hold only overload, so it cannot rule a bottleneck out.
    """
    staff = sensitivity[sensitivity["lever"].str.match(r"staff(\[|$)")].sort_values("backlog_higher", kind="stable")
    if staff.empty:
        return None
    # Without a queue in sight, no pool can be singled out.
    pools = staff[(staff["lever"] != "staff") & staff["assumption"].isna()]
    if pools.empty:
        pools = staff
    best = pools.iloc[0]
    effect = f"would take {cases(-best['backlog_higher'])} cases off the backlog"
    if pd.notna(best["assumption"]):
        if best["backlog_higher"] > -1:
            return f"The log shows no queue for staff, and {NUDGE:.0%} more people would probably do little."
        return f"The log shows no queue for staff. Going by what absences do, {NUDGE:.0%} more people {effect}."
    if best["backlog_higher"] < -_BOTTLENECK_HELP * backlog:
        name = best["name"].partition("[")[2].removesuffix("]")
        if name:
            return f"The bottleneck is {name}: {NUDGE:.0%} more people there {effect}."
        return f"Staff are the bottleneck: {NUDGE:.0%} more people {effect}."
    if staff["assumption"].notna().any():
        return "No queue that the log shows is a bottleneck. It cannot tell how busy the other people are."
    if has_chain:
        return f"There is no bottleneck: {NUDGE:.0%} more people anywhere would hardly lower the backlog."
    return None
