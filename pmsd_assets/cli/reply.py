"""The answer to a question in a few lines: what was asked, the result, what it rests on, its record, and what next."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pmsd_assets.cli.screen import Part, fitted
from pmsd_assets.cli.terminal import short_path
from pmsd_assets.config.questions import Clock, Questions
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.report import date_sentences, late_cases, sentences, text_tables
from pmsd_assets.report.news import change_sentences
from pmsd_assets.report.opinions import opinion_sentence
from pmsd_assets.report.restating import clock_sentence, restated
from pmsd_assets.report.wording import counted
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK
from pmsd_assets.whatif.answers import BASIS, Answer, ScenarioRunner
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.measure_names import THROUGHPUT
from pmsd_assets.whatif.questions.deliveries import count_misses

_LISTED = 8
# Words in a status that suggest a pause of the clock.
_WAITING = r"(?i)wait|pending|on hold|blocked"
# A horizon that is suggested is this much longer than the forecast's pace would need, but at most so many weeks.
_HORIZON_MARGIN = 1.5
_LONGEST_WEEKS = 260
# A scenario that raises the backlog by more than this share calls for people.
_CLEAR_RISE = 0.02
# Where room is short, the highest goes first.
_WARNING, _LIST, _BASIS, _COMPARISON, _REMARK, _PICTURE = range(1, 7)


@dataclass(frozen=True)
class Reply:
    """All that is said of one question.

    Attributes:
        answer: The scenario's results.
        runner: The model that gave them.
        scenario: The changes; None for the baseline.
        questions: What is to be answered in words. The answer may hold more.
        lists_open_cases: Whether the open cases were asked for.
        changes: The `changes_table`, if that was asked for.
        early_start: Why the forecast starts before the log's end, if it does.
        fetched: How old the log is, if it comes from a source.
    """

    answer: Answer
    runner: ScenarioRunner
    scenario: Scenario | None
    questions: Questions
    lists_open_cases: bool = False
    changes: pd.DataFrame | None = None
    early_start: str = ""
    fetched: str = ""

    @property
    def baseline(self) -> Baseline:
        return self.runner.baseline

    @property
    def _dates(self) -> pd.DataFrame:
        """Those that were asked for."""
        questions = self.questions
        dates = self.answer.dates
        is_asked = (dates["question"] == "cases") & self._asks_for_cases
        for key in ("below", "above", "next"):
            is_asked |= (dates["question"] == key) & dates["value"].isin(getattr(questions, key))
        return dates[is_asked]

    @property
    def _asks_for_cases(self) -> bool:
        return bool(self.questions.cases or self.questions.cases_with)

    def parts(self, files: dict[str, Path]) -> list[Part]:
        """In full. `files` are by their labels."""
        paths = []
        for label, path in files.items():
            spare = _PICTURE if path.suffix == ".png" else 0
            paths.append(Part(label, str(short_path(path)), spare=spare, is_path=True))
        question = Part("Question", restated(self.scenario, self.questions, self._other_questions(), self.baseline))
        warnings = [Part("Careful", text, spare=_WARNING) for text in self._notes("warning")]
        record = Part("Record", " ".join(self._records()))
        return [question, *self._results(), *self._basis(), record, *warnings, Part("Next", self._next_step()), *paths]

    def in_short(self, files: dict[str, Path]) -> list[Part]:
        """What fits on the screen. It says how many warnings do not."""
        parts = self.parts(files)
        warnings = self._notes("warning")
        kept = fitted(parts)
        if sum(part.label == "Careful" for part in kept) == len(warnings):
            return kept
        notice = Part("Careful", f"--details shows all {counted(len(warnings), 'warning')}.")
        place = next(place for place, part in enumerate(parts) if part.label == "Next")
        return fitted([*parts[:place], notice, *parts[place:]])

    def case_lists(self, most: int) -> Iterator[text_tables.Rows]:
        """The chosen cases, and the open ones that can still be saved, as far as they were asked for."""
        baseline = self.baseline
        open_cases = self.answer.open_cases
        if baseline.cases and len(open_cases):
            if self._asks_for_cases:
                yield late_cases.chosen_rows(open_cases, baseline.cases.chosen, most)
            if self.lists_open_cases:
                yield late_cases.saveable_rows(open_cases, baseline.future.today, most, self._goes_by_own_dates)

    def _notes(self, kind: str) -> list[str]:
        notes = self.answer.notes
        return list(notes.loc[notes["kind"] == kind, "text"])

    def _other_questions(self) -> list[str]:
        asked = []
        if self.lists_open_cases:
            asked.append("which open cases will be late")
        if len(self.answer.sensitivity):
            asked.append("what would help most")
        return asked

    @property
    def _asks_for_times(self) -> bool:
        questions = self.questions
        return bool(self.runner.outlook and (questions.within or questions.clock != Clock()))

    @property
    def _goes_by_own_dates(self) -> bool:
        cases = self.answer.open_cases
        return bool(len(cases)) and late_cases.goes_by_own_dates(cases, self.questions)

    def _results(self) -> Iterator[Part]:
        answer = self.answer
        texts = list(self._sentences())
        is_specific = bool(texts)
        if not is_specific:
            texts = [sentences.forecast_sentence(answer.series, self.baseline)]
            if not self.scenario:
                texts.append(date_sentences.clearing_sentence(answer.dates, self.baseline))
        yield from (Part("Answer", text) for text in [*texts, opinion_sentence(answer.second_opinion)])
        yield from (Part("Answer", rows=rows, spare=_LIST) for rows in self._lists() if rows)
        if self.scenario:
            rows = text_tables.comparison_rows(answer.summary, answer.service_levels, self.baseline.is_working)
            yield Part("Answer", rows=rows, spare=_COMPARISON if is_specific else _LIST)

    def _sentences(self) -> Iterator[str]:
        """One or two for each thing that was asked."""
        answer = self.answer
        baseline = self.baseline
        outlook = self.runner.outlook
        verdict = self.runner.verdicts.on(STOCK)
        yield from answer.notes.loc[~answer.notes["kind"].isin(["warning", BASIS]), "text"]
        yield from date_sentences.asked_dates(self._dates, answer.series, baseline)
        if outlook and (self._asks_for_times or self.questions.by):
            of_all = answer.service_levels[answer.service_levels["segment"].isna()]
            yield sentences.service_sentence(of_all, outlook.finishing_share, baseline.is_working)
        if self.questions.due:
            yield from date_sentences.chances_by_due(self._dates, answer.deliveries["due"].iloc[0])
            yield date_sentences.delivery_sentence(answer.deliveries)
        if outlook and self.lists_open_cases:
            if answer.open_cases.empty:
                yield "No case is open."
            elif self._goes_by_own_dates:
                column = outlook.tables.facts["due_column"]
                yield late_cases.due_date_sentence(answer.open_cases, baseline.future.today, column, verdict)
            else:
                yield sentences.open_cases_sentence(answer.open_cases, verdict)
        if len(answer.sensitivity):
            yield sentences.best_change_sentence(answer.sensitivity)
        if self.changes is not None:
            yield " ".join(change_sentences(self.changes))

    def _lists(self) -> Iterator[text_tables.Rows]:
        answer = self.answer
        baseline = self.baseline
        yield text_tables.plan_rows(answer.plans)
        yield from self.case_lists(_LISTED)
        if self.questions.by:
            rows = text_tables.segment_rows(answer.service_levels, answer.dates, baseline.is_working)
            yield [row[:4] for row in rows]
        if len(answer.sensitivity):
            yield text_tables.help_rows(answer.sensitivity, _LISTED)

    def _basis(self) -> Iterator[Part]:
        baseline = self.baseline
        steps = baseline.table
        period = f"{sentences.day(steps['step_start'].iloc[0])} to {sentences.day(baseline.future.yesterday)}"
        texts = [f"{steps[ARRIVALS].sum():,.0f} cases from {period}.", self.fetched]
        texts.append(clock_sentence(baseline.study.questions.clock))
        yield Part("Rests on", " ".join(filter(None, texts)))
        yield from (Part("Rests on", text, spare=_BASIS) for text in self._notes(BASIS))
        yield Part("Rests on", self.early_start, spare=_REMARK)
        if baseline.cases and (self.lists_open_cases or self._asks_for_cases):
            yield Part("Rests on", sentences.odds_sentence(baseline.cases), spare=_REMARK)

    def _records(self) -> Iterator[str]:
        """The verdict on the kind of number that was asked for, and how that kind fared from past days."""
        baseline = self.baseline
        cases = baseline.cases
        verdict = self.runner.verdicts.on(STOCK)
        questions = self.questions
        record = sentences.track_record(baseline.fitted.replays)
        if questions.below or questions.above:
            pass  # These are about the backlog, whatever else is asked.
        elif cases and (self._asks_for_cases or self.lists_open_cases):
            is_own = self.lists_open_cases and self._goes_by_own_dates
            record = sentences.calibration_sentence(cases.due_record if is_own else cases.record)
        elif questions.next or questions.due:
            verdict = self.runner.verdict_on(THROUGHPUT, baseline.draft)
            record = sentences.count_record(*count_misses(baseline, self._steps_counted()))
        elif self._asks_for_times:
            level = self.answer.service_levels.iloc[0]
            verdict = level["verdict"]
            record = sentences.share_record(baseline.record.standing(level["measure"], None, level["baseline"]))
        yield f"{verdict.capitalize()}. {record}"
        if self.scenario:
            yield "The change itself is untried."

    def _steps_counted(self) -> int:
        """How far ahead the question counts finishes."""
        next_ones = self._dates[self._dates["question"] == "next"]
        last_day = next_ones["date"].iloc[0] if len(next_ones) else self.answer.deliveries["due"].iloc[0]
        days = self.baseline.future.days
        return len(days) if pd.isna(last_day) else max(int((days <= last_day).sum()), 1)

    def _next_step(self) -> str:
        return f"{next(self._suggestions())} --details has more."

    def _suggestions(self) -> Iterator[str]:
        """The most fitting first."""
        answer = self.answer
        baseline = self.baseline
        undated = self._dates[self._dates["date"].isna()]
        weeks = len(baseline.future) * baseline.future.pace.weeks
        done = answer.series.loc[answer.series["variable"] == FINISHES, "mean"].sum()
        for count in undated.loc[undated["question"] == "next", "value"]:
            needed = min(_HORIZON_MARGIN * weeks * count / max(done, 1), _LONGEST_WEEKS)
            yield f"Add --horizon {math.ceil(max(needed, 2 * weeks))}w to get a date."
        if (undated["question"] == "cases").any():
            yield f"Add --horizon {round(4 * weeks)}w to look further."
        if (undated["question"] == "below").any() and not len(answer.sensitivity):
            yield "Add --sensitivity to see what would bring it down."
        if self._asks_for_times and baseline.cases and not baseline.study.questions.clock.pauses:
            statuses = baseline.cases.time_spent["activity"]
            for status in statuses[statuses.str.contains(_WAITING)]:
                yield f"Add --clock-pauses {shlex.quote(status)} to stop the clock there."
        if self.scenario and (self.scenario.goal or self.scenario.plan):
            yield "Add --probability 80% to be surer." if self.scenario.goal else "Add --at 4w if hiring takes time."
        if self.scenario and answer.summary["relative"].iloc[0] > _CLEAR_RISE and "staff" in baseline.draft.levers:
            yield "Add --goal backlog --lever people to find the people who would make up for it."
        if self.scenario:
            yield "Add --sensitivity to set it beside other changes."
        if self.questions != Questions() or self._other_questions():
            yield "Add a change, such as --scale people=+10%, to see what it does."
        yield "Ask --next 40, --open-cases or --scale demand=+20%."
