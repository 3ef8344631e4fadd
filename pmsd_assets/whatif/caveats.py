"""What to say beside a scenario's numbers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmsd_assets.config.questions import Questions
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.ingest.layout.role_words import hints
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, RESOURCES, SERVICE, STOCK, kind_of
from pmsd_assets.whatif.baseline import Baseline, CaseTables
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import Comparison, is_time_given
from pmsd_assets.whatif.levers.activities import assumption_of
from pmsd_assets.whatif.levers.clearing import CLEARED
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.levers.pool_levers import assumed_utilisations, runs_with_full_staff
from pmsd_assets.whatif.spans import plain_number, time_span

_SUSTAINED_WEEKS = 4
# The variables whose range is watched. The others follow from these.
_SPOKEN = {ARRIVALS: "demand", STOCK: "the backlog", RESOURCES: "the number of people", SERVICE: "the time per case"}
_NAMED_OUTSIDE = 2
# A scenario must pass both the log and the baseline by this share of the log's mean.
_MARGIN = 0.02
# The utilisation matters to an answer if it moves the change in the backlog by more than this share.
_MATTERS = 0.1
# Below this share of the backlog, that makes no difference that anyone would see.
_VISIBLE = 0.002
# A range is one-sided if less than this share of it lies on one side of its value.
_LEAST_SIDE = 0.05
# A smaller difference is rounding.
_ROUNDING = 1e-9


def caveats(
    baseline: Baseline,
    draft: Draft,
    scenario: Scenario | None,
    questions: Questions,
    central: Comparison,
    in_doubt: Comparison,
    summary: pd.DataFrame,
) -> Iterator[str]:
    """The warnings on the forecast itself, and then those on the scenario.

    Args:
        baseline: The unchanged model.
        draft: The scenario's model.
        scenario: The scenario; None for the baseline.
        questions: What is asked of it.
        central: The scenario's ensemble beside the baseline's.
        in_doubt: The same for the runs that draw what is in doubt.
        summary: The scenario's summary.

    Yields:
        Each warning, in plain words.
    """
    if baseline.fitted.replays.empty:
        yield "This forecast is untested: the log is too short to replay it from a past day."
    yield from _on_single_cases(baseline, scenario, questions)
    if scenario is None:
        return
    yield from _on_assumptions(baseline, draft, central)
    yield from _on_effects(baseline, draft, scenario, central, in_doubt)
    if assumed_utilisations(draft):
        yield from _how_full(draft, central, in_doubt, summary)


def _on_single_cases(baseline: Baseline, scenario: Scenario | None, questions: Questions) -> Iterator[str]:
    if baseline.cases is None:
        if questions.within or questions.cases or questions.cases_with or questions.on_records != Questions():
            yield "An SD-log has no single cases, so there are no service levels, open cases or segments."
        return
    if not baseline.has_chain and (scenario is None or questions != Questions()):
        yield "This model does not follow cases by age. Single cases follow the log's ages, at the model's pace."
    if questions.clock.office_hours and not (baseline.cases.calendar["kind"] == "recurring").any():
        yield "The log shows no hours in which the office is closed. Give its hours in calendar.hours."
    projection = baseline.study.projection
    for column in (*projection.attributes, *projection.without):
        if hints(column, "closed", "status"):
            yield f"{column!r} changes as a case ends, so it chooses open and finished cases by different rules."
    if _is_set_on_closing(baseline.cases):
        yield "Most open cases are in a segment that no finished case is in. Choose a column that is known on arrival."


def _on_assumptions(baseline: Baseline, draft: Draft, central: Comparison) -> Iterator[str]:
    if baseline.cases:
        for lever in draft.activity_levers:
            if assumption := assumption_of(lever, baseline.cases.time_spent):
                yield f"The effect of {everyday_name(lever, baseline)} rests on an assumption: {assumption}."
    is_slow = central.usual[STOCK].mean() > central.usual[FINISHES].sum()
    if is_slow and (baseline.cases is None or is_time_given(draft, baseline)):
        yield "Most of the backlog outlasts the horizon, so the time in process says little of new cases."
    if CLEARED in draft.equations:
        yield "The clearing takes the oldest cases first and needs no staff. Cleared cases are not in the throughput."


def _on_effects(
    baseline: Baseline, draft: Draft, scenario: Scenario, central: Comparison, in_doubt: Comparison
) -> Iterator[str]:
    """Warn of a scenario that does nothing, or more than the log has ever seen."""
    logged = [name for name in baseline.table if name in draft.equations]
    has_changes = scenario.changes or any(template for _, template in scenario.templates)
    has_effect = _differs(central, logged) or _differs(in_doubt, logged)
    if has_changes and not has_effect and not draft.results:
        yield "The changes have a path to the results, but no effect within the horizon."
    outside = []
    for name in logged:
        if text := _outside(baseline, name, central.changed[name], central.usual[name]):
            outside.append(text)
    if outside:
        named = "; ".join(outside[:_NAMED_OUTSIDE])
        yield f"It goes beyond any four weeks of the log, so the model extrapolates: {named}."


def _differs(comparison: Comparison, names: list[str]) -> bool:
    return any(np.abs(comparison.gap(name)).max() > _ROUNDING for name in names)


def _how_full(draft: Draft, central: Comparison, in_doubt: Comparison, summary: pd.DataFrame) -> Iterator[str]:
    """Values take no queue for staff to form, and ranges cover full staff too. Say so wherever that shows."""
    low, high = draft.doubts[assumed_utilisations(draft)[0]]
    is_full = runs_with_full_staff(draft, in_doubt.changed)
    as_shown = central.gap(STOCK).mean()
    if_full = in_doubt.gap(STOCK)[:, is_full].mean()
    remedy = "give --utilisation if you know it"
    least_to_tell = max(_MATTERS * abs(as_shown), _VISIBLE * central.usual[STOCK].mean())
    if abs(if_full - as_shown) > least_to_tell + _ROUNDING:
        yield (
            f"The log cannot tell how full the staff are. At {low:.0%} to {high:.0%}, the mean backlog changes by "
            f"about {if_full:+z,.1f} instead of {as_shown:+z,.1f}. The ranges cover both; {remedy}."
        )
    elif _has_one_sided_difference(summary):
        yield (
            f"The log cannot tell how full the staff are. The values take no queue for them to form. The ranges also "
            f"cover staff who are {low:.0%} to {high:.0%} full, so some lie to one side of their value; {remedy}."
        )


def _has_one_sided_difference(summary: pd.DataFrame) -> bool:
    below = summary["difference"] - summary["difference_lower"]
    above = summary["difference_upper"] - summary["difference"]
    return bool((np.minimum(below, above) + _ROUNDING < _LEAST_SIDE * (below + above)).any())


def _is_set_on_closing(cases: CaseTables) -> bool:
    """Whether the segments seem to come from a column that changes when a case ends, such as its status."""
    if cases.recent.empty:
        return False
    of_open_cases = cases.open["segment"].dropna()
    is_unseen = ~of_open_cases.isin(cases.recent["segment"].unique())
    return bool(is_unseen.sum() > len(of_open_cases) / 2)


def _outside(baseline: Baseline, name: str, values: np.ndarray, usual: np.ndarray) -> str | None:
    """How a variable leaves the log's range, if it does. Single steps swing widely, so means of four weeks count."""
    if name not in (*_SPOKEN, *baseline.study.model.exogenous):
        return None
    past = baseline.table.loc[baseline.table["split"] == "train", name]
    sustained_steps = round(_SUSTAINED_WEEKS / baseline.future.pace.weeks)
    longest_span = min(len(values), len(past) // 2)
    span = max(1, min(sustained_steps, longest_span))

    def sustained(series: pd.Series) -> pd.Series:
        return series.rolling(span, min_periods=1).mean()[span - 1 :]

    seen = sustained(past)
    changed = sustained(pd.Series(values.mean(axis=1)))
    before = sustained(pd.Series(usual.mean(axis=1)))
    words = _SPOKEN.get(name, name)

    def amount(value: float) -> str:
        if kind_of(name).label == "flow":
            return f"{plain_number(value / baseline.future.pace.days)} a day"
        return time_span(value, baseline.is_working) if name == SERVICE else plain_number(value)

    margin = _MARGIN * abs(seen.mean())
    if changed.max() > max(seen.max(), before.max()) + margin:
        return f"{words} rises to {amount(changed.max())}, against at most {amount(seen.max())}"
    if changed.min() < min(seen.min(), before.min()) - margin:
        return f"{words} falls to {amount(changed.min())}, against at least {amount(seen.min())}"
    return None
