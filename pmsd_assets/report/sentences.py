"""Answers as sentences that need no knowledge of the method. The report and the command line share them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pmsd_assets.config.amounts import typed
from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.forecast.future import last_day_before
from pmsd_assets.report.wording import counted, measure_words
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.baseline import Baseline, CaseTables
from pmsd_assets.whatif.cases.calibration import share_error
from pmsd_assets.whatif.measure_names import FINAL_BACKLOG, PERCENTILES, SHARE, time_of
from pmsd_assets.whatif.measure_record import MeasureRecord, Standing
from pmsd_assets.whatif.questions.sensitivity import NUDGE
from pmsd_assets.whatif.spans import UNKNOWABLE, is_endless, is_vague, time_span
from pmsd_assets.whatif.verdicts import VARIABLE_OF_MEASURE, flagged

# A pool is a bottleneck if a nudge takes this share off the backlog.
_BOTTLENECK_HELP = 0.02
# A lever helps if it has this share of the best lever's effect.
_LEAST_HELP = 0.01
# With fewer of the new cases finishing, a sentence says so.
_NEARLY_ALL = 0.95
_UNITS = {"min": "minute", "h": "hour", "d": "day", "w": "week", "mo": "month"}
# By a lever's everyday name: its words for less and for more, and its phrase in all and for one part.
_PHRASES = {
    "demand": ("less", "more", "{size} {way} demand", ""),
    "people": ("fewer", "more", "{size} {way} people", "{size} {way} people in {part}"),
    "duration": ("quicker", "slower", "all tasks {size} {way}", "{part} {size} {way}"),
    "wait": ("less", "more", "{size} {way} waiting", "{size} {way} waiting before {part}"),
    "rework": ("less", "more", "{size} {way} rework", ""),
}
_MOST_NAMED = 3


def cases(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{round(count, 1):zg}"


def day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%B %Y}"


def joined(words: Sequence[str], conjunction: str = "and") -> str:
    """Such as `a, b and c`."""
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def written_out(time: str, is_working: bool = False) -> str:
    """`5 days` for 5d, or `5 working days`."""
    read = typed(time)
    unit = _UNITS[read.unit]
    return counted(read.number, f"working {unit}" if is_working else unit)


def forecast_sentence(series: pd.DataFrame, baseline: Baseline) -> str:
    """From one scenario's series."""
    today = baseline.table[STOCK].iloc[-1]
    end = series[series["variable"] == STOCK].iloc[-1]
    before = f"On {day(baseline.future.yesterday)} the backlog was {cases(today)} cases."
    ahead = f"By {day(baseline.future.day_of(-1))} it will be about {cases(end['mean'])}"
    if cases(end["lower"]) != cases(end["upper"]):
        ahead += f" ({cases(end['lower'])} to {cases(end['upper'])})"
    ahead += "."
    if end["scenario"] != BASELINE:
        ahead += f" With no change it would be {cases(end['mean'] - end['difference'])}."
    return flagged(f"{before} {ahead}", end["verdict"])


def early_start_sentence(reason: str, log_end: pd.Timestamp, today: pd.Timestamp) -> str:
    """Why the forecast starts before the log's end, for a reason of `why_today`."""
    start = day(last_day_before(today))
    return f"The forecast starts from {start}, though the log goes on to {day(log_end)}: {reason}."


def service_sentence(levels: pd.DataFrame, finishing_share: float, is_working: bool) -> str:
    """From one scenario's service levels of all cases, and the share of them that the log has an end for."""
    shares: list[str] = []
    for row in levels[levels["unit"] == SHARE].itertuples():
        time = written_out(time_of(row.measure), is_working)
        share = f"{row.value:.0%} {'within' if shares else 'will be done within'} {time}"
        if round(row.lower, 2) != round(row.upper, 2):
            share += f" ({row.lower:.0%} to {row.upper:.0%})"
        if round(row.baseline, 2) != round(row.value, 2):
            share += f", against {row.baseline:.0%} with no change"
        shares.append(flagged(share, row.verdict))
    text = f"Of new cases, about {', and '.join(shares)}."

    times = levels[levels["measure"].isin(PERCENTILES[:2])]
    percentiles: list[str] = []
    # A time that is rejected or very vague would only mislead here. The tables have it, with its range.
    for row in times[times["verdict"] != NOT_TRUSTED].itertuples():
        if not is_endless(row.value) and not is_vague(row.lower, row.upper):
            which = "half" if row.measure == "p50" else f"{row.measure[1:]}%"
            verb = "" if percentiles else " will take"
            percentiles.append(f"{which}{verb} at most {time_span(row.value, is_working)}")
    if percentiles:
        text += f" {', and '.join(percentiles).capitalize()}."
    if finishing_share < _NEARLY_ALL:
        text += f" About {1 - finishing_share:.0%} will stay open {UNKNOWABLE}."
    return text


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


def odds_sentence(tables: CaseTables) -> str:
    """What the chances of single cases go by."""
    columns = [tables.facts["by"], *tables.facts["odds_columns"]]
    traits = ["age"]
    if tables.open["stage"].nunique() > 1:
        traits.append("latest step")
    traits += [repr(column) for column in columns if column]
    return f"A case's chance goes by its {joined(traits)}."


def count_record(replays: int, error: float) -> str:
    if not replays:
        return "This count is untested: the log is too short to try it from a past day."
    return f"Tried from {counted(replays, 'past day')}, the number of cases done in such a time was off by {error:.0%}."


def share_record(standing: Standing) -> str:
    if not standing.replays:
        return "Such a share could not be tried from a past day."
    return f"Tried from {counted(standing.replays, 'past day')}, such a share was off by {standing.miss} on average."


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
        f"{opening} was off by {error:.1%} on average; assuming no change was off by {plain:.1%}. "
        f"Its range held {held:.0%} of the time."
    )


def rejections(summary: pd.DataFrame, verdicts: pd.DataFrame, record: MeasureRecord) -> Iterator[str]:
    """Why the validation rejects each of the variables behind one scenario's summary that it does."""
    report = verdicts.set_index("variable")
    rejected = summary[(summary["verdict"] == NOT_TRUSTED) & summary["share_of_cases"].isna()]
    for measure in rejected["measure"]:
        variable = VARIABLE_OF_MEASURE.get(measure, measure)
        standing = record.standing(measure)
        words = measure_words(measure).lower()
        if standing.verdict == NOT_TRUSTED:
            yield f"Do not trust the {words}: from {standing.replays} past days it was off by {standing.miss}."
        elif measure != FINAL_BACKLOG and variable in report.index:
            row = report.loc[variable]
            text = f"Do not trust the {words}: step by step {row['reason']}."
            if pd.notna(row["bias"]):
                text += f" Its mean over the holdout was off by {abs(row['bias']):.1%}."
            yield text


def helpful_changes(sensitivity: pd.DataFrame) -> pd.DataFrame:
    """Each lever's better direction in `words`, with its `effect` on the mean backlog; the largest first.

    Where it rests on an `assumption` about queues, `if_full` is the effect of the same change on full staff.
    """
    best = min(sensitivity[["backlog_lower", "backlog_higher"]].min().min(), 0)
    rows = []
    for row in sensitivity.itertuples():
        lower = row.backlog_lower, row.backlog_lower_if_full
        higher = row.backlog_higher, row.backlog_higher_if_full
        is_lowered = np.nansum(lower) <= np.nansum(higher) and not row.name.startswith("people")
        effect, if_full = lower if is_lowered else higher
        if effect < _LEAST_HELP * best or if_full < _LEAST_HELP * best:
            rows.append((nudged(row.name, -NUDGE if is_lowered else NUDGE), effect, row.assumption, if_full))
    table = pd.DataFrame(rows, columns=["words", "effect", "assumption", "if_full"])
    return table.sort_values("effect", kind="stable")


def assumption_sentences(changes: pd.DataFrame) -> Iterator[str]:
    """Each assumption behind the `helpful_changes`, once."""
    on_queues = changes.dropna(subset="if_full").sort_values("if_full", kind="stable")
    if len(on_queues):
        first, *others = on_queues.head(_MOST_NAMED).itertuples()
        effects = [f"{first.words} would take {cases(-first.if_full)} cases off"]
        effects += [f"{row.words} {cases(-row.if_full)}" for row in others]
        yield (
            "The log cannot tell how full the staff are, so the forecast assumes that no queue for them forms. "
            f"If they are nearly full, {joined(effects)}."
        )
    for assumption, rows in changes[changes["if_full"].isna()].groupby("assumption", sort=False):
        others = f" and {len(rows) - 1} more like it" if len(rows) > 1 else ""
        yield f"For {rows['words'].iloc[0]}{others}, {assumption}."


def best_change_sentence(sensitivity: pd.DataFrame) -> str:
    changes = helpful_changes(sensitivity)
    if not (changes["effect"] < 0).any():
        return "No lever of the model lowers the backlog within the forecast."
    best = changes.iloc[0]
    text = f"Most would come from {best['words']}: {cases(-best['effect'])} cases off the mean backlog."
    return flagged(text, sensitivity["verdict"].iloc[0])


def nudged(name: str, change: float) -> str:
    """Such as `10% less demand` for -0.1; for a lever without words of its own, `efficiency 10% higher`."""
    base, _, part = name.removesuffix("]").partition("[")
    less, more, in_all, for_a_part = _PHRASES.get(base, ("", "", "", ""))
    size = f"{round(100 * abs(change), 2):,.15g}%"
    if phrase := for_a_part if part else in_all:
        return phrase.format(size=size, way=less if change < 0 else more, part=part)
    return f"{name} {size} {'lower' if change < 0 else 'higher'}"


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
