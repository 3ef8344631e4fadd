"""A question in words, so that its asker sees how it was understood."""

from collections.abc import Iterator, Mapping

from pmsd_assets.config.amounts import typed
from pmsd_assets.config.log import Projection
from pmsd_assets.config.questions import LAST, Clock, Questions
from pmsd_assets.config.scenario import Change, Scenario
from pmsd_assets.forecast.future import Future
from pmsd_assets.report.sentences import cases, day, joined, nudged, written_out
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.cases.open_cases import due_moment
from pmsd_assets.whatif.changes import with_model_names
from pmsd_assets.whatif.levers.everyday_names import everyday_name

_MOST_NAMED = 3


def restated(scenario: Scenario | None, questions: Questions, others: list[str], baseline: Baseline) -> str:
    """Such as `With 20% more demand from 1 March 2026, when are the next 40 cases done?`

    Args:
        scenario: The changes; None for the baseline.
        questions: What is asked of it.
        others: Further questions in words, which have no key among those.
        baseline: The model.
    """
    asked = [*_aims(scenario), *_questions(questions, baseline), *others]
    if not asked:
        asked = [f"what happens to the backlog by {day(baseline.future.day_of(-1))}"]
    conditions = list(_which_cases(baseline.study.projection))
    if changes := list(_changes(scenario, baseline)):
        conditions.append(f"with {' and '.join(changes)}")
    first, *further = asked
    texts = [", ".join([*conditions, first]), *further]
    return " ".join(f"{text[0].upper()}{text[1:]}?" for text in texts)


def clock_sentence(clock: Clock) -> str:
    """'' for the clock that always runs."""
    rules = []
    if clock.starts:
        rules.append(f"starts with {_either(clock.starts)}")
    if clock.pauses:
        rules.append(f"pauses in {_either(clock.pauses)}")
    if clock.office_hours:
        rules.append("runs only in office hours")
    if not rules:
        return ""
    return f"The clock {' and '.join(rules)}."


def _either(names: tuple[str, ...]) -> str:
    if len(names) > _MOST_NAMED:
        return f"one of {len(names)} values"
    return joined([repr(name) for name in names], "or")


def _having(values: Mapping[str, tuple[str, ...]]) -> str:
    return " and ".join(f"{column} {_either(names)}" for column, names in values.items())


def _which_cases(projection: Projection) -> Iterator[str]:
    if projection.attributes:
        yield f"for the cases with {_having(projection.attributes)}"
    if projection.without:
        yield f"leaving out the cases with {_having(projection.without)}"


def _aims(scenario: Scenario | None) -> Iterator[str]:
    if scenario and scenario.goal:
        yield f"what change of {scenario.goal.lever} meets the goal"
    if scenario and scenario.plan:
        yield "which staff is the cheapest"


def _questions(questions: Questions, baseline: Baseline) -> Iterator[str]:
    yield from (f"when does the backlog fall below {cases(level)}" for level in questions.below)
    yield from (f"when does the backlog rise above {cases(level)}" for level in questions.above)
    yield from (f"when are {count:,} more done" for count in questions.next)
    if questions.cases_with:
        yield f"when are the cases with {_having(questions.cases_with)} done"
    elif len(questions.cases) > _MOST_NAMED:
        yield f"when are these {len(questions.cases)} cases done"
    elif questions.cases:
        yield f"when {'is' if len(questions.cases) == 1 else 'are'} {joined(questions.cases)} done"
    if questions.within:
        yield f"which share of new cases is done within {' or '.join(map(written_out, questions.within))}"
    elif questions.clock != Clock():
        yield "how long will new cases take"
    if questions.due:
        last_moment = due_moment(questions.due, baseline) - baseline.future.today.resolution
        yield f"how many are done by {day(last_moment)}"
    if questions.by:
        yield f"how do cases differ by {questions.by}"
    if questions.since:
        yield "what has changed since the last forecast" if questions.since == LAST else "what has changed"


def _changes(scenario: Scenario | None, baseline: Baseline) -> Iterator[str]:
    if scenario is None:
        return
    for change in with_model_names(scenario, baseline).changes:
        name = everyday_name(change.variable, baseline)
        yield _change(change, name) + _timing(change, baseline.future)
    yield from (f"the template {name}" for name, template in scenario.templates if template)
    if scenario.variables or scenario.stocks:
        yield f"the additions of {scenario.name!r}"


def _change(change: Change, name: str) -> str:
    base, _, part = name.removesuffix("]").partition("[")
    if change.scale is not None and change.per:
        direction = "growing" if change.scale >= 1 else "shrinking"
        period = written_out(change.per).removeprefix("1 ")
        return f"{name} {direction} by {100 * abs(change.scale - 1):.4g}% every {period}"
    if change.scale is not None:
        return nudged(name, change.scale - 1)
    if change.clear is not None:
        return f"{typed(change.clear)} of the oldest cases cleared"
    if base in ("skipped", "automated") and change.set == 1:
        return f"{part} {base}"
    if change.csv:
        return f"{name} as in the table"
    if change.equation is not None:
        return f"a new equation for {name}"
    for amount, words in ((change.set, "set to"), (change.mean, "averaging")):
        if amount is not None:
            return f"{name} {words} {typed(amount)}"
    added = typed(next(amount for amount in (change.step, change.ramp, change.pulse) if amount is not None))
    size = str(added).lstrip("+-")
    text = f"{name} {'down' if added.number < 0 else 'up'} by {size}"
    if change.pulse is not None and not change.until:
        return f"{text} for a day"
    return f"{text} little by little" if change.ramp is not None else text


def _timing(change: Change, future: Future) -> str:
    text = ""
    if change.at:
        text += f" from {day(max(future.moment(change.at), future.today))}"
    if change.over:
        text += f" over {written_out(change.over)}"
    if change.until:
        text += f" until {day(future.moment(change.until))}"
    return text
