"""The result that a goal or a plan aims at, and the value that it is to reach."""

import numpy as np

from pmsd_assets.config.amounts import typed, which_is_meant
from pmsd_assets.equations.engine import Run
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK
from pmsd_assets.whatif.cases.timing import Timing
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import Measure, measure_of
from pmsd_assets.whatif.levers.everyday_names import result_of
from pmsd_assets.whatif.measure_names import (
    BACKLOG,
    PERCENTILES,
    SHARE,
    THROUGHPUT,
    TIME,
    is_service_level,
    time_of,
    within,
)
from pmsd_assets.whatif.spans import UNKNOWABLE, of_which_cases, plain_number, time_span
from pmsd_assets.whatif.usual import BaselineRuns

# In hours: stands for a time that is longer than the log can tell, so that it can be averaged.
_ENDLESS = 1e9


class Target:
    """A result and its wanted value.

    Args:
        result: As the user wrote it.
        wanted: A number, or a text such as `10d`, `90%` or `-20%`; None for the baseline's value.
        draft: The scenario's model.
        runs: The baseline's ensembles.
        doubting: Whether the ensembles that are judged draw what is in doubt.
        place: Where it is written, for error messages.

    Raises:
        InputError: If the result is unknown, or the value does not suit it.
    """

    def __init__(
        self, result: str, wanted: float | str | None, draft: Draft, runs: BaselineRuns, doubting: bool, place: str
    ) -> None:
        self.result = result
        self.draft = draft
        self.runs = runs
        self.place = place
        self.is_doubting = doubting
        self.usual = runs.usual_in_doubt if doubting else runs.usual

        is_model_name = result in draft.equations or result in draft.results
        self.name, self.segment = (result, None) if is_model_name else result_of(result)
        self.is_service_level = not is_model_name and is_service_level(self.name)
        self._check()

        amount = None if wanted is None else typed(wanted)
        # A value that is set against the baseline's is free of the model's errors, which both share.
        self.is_relative = amount is None or amount.is_signed
        before = self._in_baseline()
        self.usual_value = float(before.values.mean()) if before else np.nan
        unit = before.unit if before else draft.results.get(self.name, draft.unit(self.name))
        self.unit = unit.replace("/step", " a day").replace("resources", "people")
        if before and self.is_relative:
            percent_more = amount.number if amount else 0
            self.baseline_runs = before.values * (1 + percent_more / 100)
            self.value = float(self.baseline_runs.mean())
            self.text = self._text(None)
        else:
            self.value = self._in_own_unit(str(amount))
            self.text = self._text(str(amount))

    @property
    def is_least(self) -> bool:
        """Whether more is better."""
        return self.unit == SHARE or self.name in (THROUGHPUT, FINISHES)

    @property
    def verdict(self) -> str:
        """What the validation makes of the result."""
        if self.is_service_level or self.segment:
            return self.runs.verdict_on_cases(self.name, self.segment, self.usual_value)
        return self.runs.verdict_on(self.name, self.draft)

    @property
    def warning(self) -> str:
        """What follows an answer that aims at a rejected result; '' for any other."""
        if self.verdict != NOT_TRUSTED:
            return ""
        return f" The verdict on {self.result} is: {self.verdict}."

    def values(self, ensemble: Run, with_errors: bool = False) -> np.ndarray:
        """The result in each run. The model's errors count only against a value that is not the baseline's."""
        return self._measure(ensemble, self.draft, with_errors and not self.is_relative).values

    def margins(self, ensemble: Run) -> np.ndarray:
        """By how much each run is better than wanted, errors included."""
        wanted = self.baseline_runs if self.is_relative else self.value
        gap = self.values(ensemble, with_errors=True) - wanted
        return gap if self.is_least else -gap

    def spoken(self, value: float) -> str:
        """A value of the result in words, such as `90%`, `3.5 days` or `120 cases`."""
        if self.unit == SHARE:
            return f"{value:.0%}"
        # One endless run is enough to lift the mean this high.
        runs = len(self.usual[STOCK][0])
        if self.is_service_level and value >= _ENDLESS / runs:
            return UNKNOWABLE
        if self.is_service_level or self.name == TIME:
            return time_span(value, self.runs.baseline.is_working)
        return f"{plain_number(value)} {self.unit}".rstrip()

    def _in_baseline(self) -> Measure | None:
        """The result in the baseline's runs; None if the scenario adds it."""
        is_added = self.name in self.draft.equations and self.name not in self.usual
        if not is_added:
            return self._measure(self.usual, self.runs.baseline.draft, with_errors=False)
        if self.is_relative:
            raise InputError(self.place, f"the baseline has no {self.result!r}", "Give the goal a value.")
        return None

    def _measure(self, values: Run, draft: Draft, with_errors: bool) -> Measure:
        outlook = self.runs.outlook
        baseline = self.runs.baseline
        if outlook and self.is_service_level:
            times = outlook.times(Timing.of(values, self.usual, baseline), self.segment)
            level = outlook.service_level(self.name, times)
            if with_errors:
                level = outlook.level_with_errors(self.name, times, self.segment)
            return Measure(np.minimum(level.values, _ENDLESS), level.unit)
        if self.name == TIME:
            time = self.runs.time_in_process(values, self.usual, self.draft, with_errors)
            return Measure(np.minimum(time.values, _ENDLESS), time.unit)
        noisy = self.runs.with_errors(values) if with_errors else values
        if outlook and self.segment:
            central, with_theirs = outlook.segment_backlogs(values, self.usual, noisy[STOCK])[self.segment]
            return Measure(with_theirs if with_errors else central, "cases")
        by_name = self.runs.measures(values, draft, with_errors)
        if self.name in by_name:
            return by_name[self.name]
        if self.name not in draft.equations:
            known = [*by_name, TIME, "lead time", *PERCENTILES, "within 5d", *draft.equations]
            raise InputError(self.place, f"{self.result!r} is no result", suggest(self.result, known))
        return measure_of(noisy, self.name, draft.unit(self.name), baseline)

    def _check(self) -> None:
        outlook = self.runs.outlook
        if self.segment and not (self.is_service_level or self.name == BACKLOG):
            raise InputError(self.place, f"{self.result!r} is no result", "A segment has backlog, p85 or within 5d.")
        if not (self.is_service_level or self.segment):
            return
        if outlook is None:
            raise InputError(self.place, f"{self.result!r} needs cases, which an SD-log lacks", "Use the event log.")
        if self.name.startswith(within("")) and not _is_time(time_of(self.name)):
            raise InputError(self.place, f"{self.result!r} names no length of time", "Write it as within 5d.")
        if self.segment:
            segments = [name for name in outlook.stays.samples if name]
            self.segment = _matching_segment(self.segment, segments, self.place)

    def _in_own_unit(self, text: str) -> float:
        amount = typed(text)
        if amount.is_time and self.unit != "hours":
            raise InputError(self.place, f"{text} is a length of time, and {self.result} is not", "Write a number.")
        if amount.unit == "%" and self.unit not in (SHARE, ""):
            raise InputError(self.place, *which_is_meant(amount.number))
        if amount.is_time:
            value = self.runs.baseline.hours_in(text)
        elif amount.unit:
            value = amount.number / 100
        else:
            value = amount.number
        if self.unit == SHARE and not 0 < value <= 1:
            raise InputError(self.place, f"{text} is no share of the cases", "Write it as 90% or 0.9.")
        return value

    def _text(self, written: str | None) -> str:
        """The target in words, such as `85% within 5 days for urgent`. A time stays as it was `written`."""
        value = written if written and typed(written).is_time else self.spoken(self.value)
        of_segment = f" for {self.segment}" if self.segment else ""
        if self.is_service_level:
            if time := time_of(self.name):
                return f"{value} within {typed(time)}{of_segment}"
            percent = self.name.removeprefix("p")
            return f"{percent}% within {value}{of_segment}"
        if self.name != TIME:
            return f"a {self.name.replace('final_', 'final ')} of {value}{of_segment}"
        return f"a mean time in process of {value}{of_which_cases(self.runs.share_timed(self.draft))}"


def _is_time(text: str) -> bool:
    try:
        return typed(text).is_time
    except ValueError:
        return False


def _matching_segment(written: str, segments: list[str], place: str) -> str:
    """The segment of this name, in any mix of capitals."""
    by_folded = {name.casefold(): name for name in segments}
    if written in by_folded.values():
        return written
    if written.casefold() in by_folded:
        return by_folded[written.casefold()]
    remedy = suggest(written, by_folded.values()) if segments else "Name their column in questions.by."
    raise InputError(place, f"there is no segment {written!r}", remedy)
