"""The baseline's ensembles, which every scenario is compared with."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from pmsd_assets.config.questions import Clock
from pmsd_assets.equations.engine import Run
from pmsd_assets.sd.trust import NOT_TRUSTED, UNTESTED, weakest
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK, TIME_IN_PROCESS
from pmsd_assets.whatif import ensemble
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.cases.outlook import Outlook
from pmsd_assets.whatif.cases.timing import Timing, not_by_demand
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.measure_names import THROUGHPUT, TIME
from pmsd_assets.whatif.verdicts import Verdicts

# A mean that leaves out more than half of the cases is not theirs.
LEAST_SHARE_OF_CASES = 0.5
# In hours. Keeps a divisor above 0.
_TINY = 1e-9


@dataclass(frozen=True)
class BaselineRuns:
    """Each is run once, when it is first needed.

    Attributes:
        baseline: The model that scenarios change, from `baseline_of`.
        verdicts: What the validation makes of its variables.
    """

    baseline: Baseline
    verdicts: Verdicts = field(default_factory=Verdicts)

    @cached_property
    def usual(self) -> Run:
        """The baseline's ensemble: every variable, as steps by runs."""
        return ensemble.run_ensemble(self.baseline.draft, self.baseline, "the baseline")

    @cached_property
    def usual_in_doubt(self) -> Run:
        """The baseline's ensemble again, with each run drawing what is in doubt."""
        return ensemble.run_ensemble(self.baseline.draft, self.baseline, "the baseline", doubting=True)

    @cached_property
    def errors(self) -> Run:
        """Paths of the model's own error, as steps by runs. Every scenario gets the same ones."""
        return ensemble.model_errors(self.baseline, self.usual)

    @cached_property
    def outlook(self) -> Outlook | None:
        """What the model says of single cases; None for a ready SD-log."""
        return Outlook(self.baseline, self.baseline.cases) if self.baseline.cases else None

    def with_errors(self, values: Run) -> Run:
        return ensemble.with_errors(values, self.errors, self.baseline.table)

    def measures(self, values: Run, draft: Draft, with_errors: bool = False) -> dict[str, ensemble.Measure]:
        """The `ensemble.measures`, with the model's errors if asked."""
        plain = ensemble.measures(values, draft, self.baseline)
        if not with_errors:
            return plain
        noisy = ensemble.measures(self._with_whole_errors(values), draft, self.baseline)
        for name, measure in noisy.items():
            error = measure.values - plain[name].values
            noisy[name] = replace(measure, values=ensemble.moved(plain[name].values, error))
        return noisy

    def time_in_process(self, values: Run, usual: Run, draft: Draft, with_errors: bool = False) -> ensemble.Measure:
        """The mean stay of the cases that arrive in the horizon: those of which the service levels are made.

        A model without single cases, or in which the user has set that time, answers from its variables.

        Args:
            values: An ensemble.
            usual: The baseline's, on the same random numbers.
            draft: The scenario's model, also where `values` is the baseline's ensemble.
            with_errors: Whether each run is to have its own error of the model.
        """
        if outlook := self._outlook_for_time(draft):
            times = outlook.times(Timing.of(values, usual, self.baseline))
            return outlook.mean_time(times, outlook.paces(None) if with_errors else 1.0)
        plain = ensemble.time_by_variables(values, draft)
        hours = plain.values
        if not ensemble.is_time_given(draft, self.baseline):
            usual_hours = ensemble.time_by_variables(usual, draft).values
            stretch = (hours + _TINY) / (usual_hours + _TINY)
            hours = hours * not_by_demand(stretch, values, usual) / stretch
        if with_errors:
            # Errors of the finishes would bias a time that is divided by them.
            noisy = self._with_whole_errors(values) | {FINISHES: values[FINISHES]}
            hours = ensemble.moved(hours, ensemble.time_by_variables(noisy, draft).values - plain.values)
        return replace(plain, values=hours)

    def share_timed(self, draft: Draft) -> float | None:
        """The share of the new cases that `time_in_process` is the mean of; None if it comes from the variables."""
        outlook = self._outlook_for_time(draft)
        return outlook.finishing_share if outlook else None

    def verdict_on(self, name: str, draft: Draft) -> str:
        """The verdict on a variable or a measure, the time in process included."""
        if name == THROUGHPUT:
            return self.verdicts.after(self.baseline.record.standing(name), otherwise=self.verdicts.on(name))
        if name != TIME:
            return self.verdicts.on(name)
        share = self.share_timed(draft)
        if share is not None:
            return self.verdict_on_cases(TIME) if share > LEAST_SHARE_OF_CASES else NOT_TRUSTED
        if TIME_IN_PROCESS in draft.equations:
            return self.verdicts.on(TIME_IN_PROCESS)
        return weakest(self.verdicts.on(STOCK), self.verdicts.on(FINISHES))

    def verdict_on_cases(self, name: str, segment: str | None = None, value: float = math.nan) -> str:
        """That on a stay or a segment, with the baseline's value. Untested, it falls with the backlog."""
        untested = weakest(UNTESTED, self.verdicts.on(STOCK))
        return self.verdicts.after(self.baseline.record.standing(name, segment, value), otherwise=untested)

    def _with_whole_errors(self, values: Run) -> Run:
        """For means over the horizon. Keeping each step from falling below 0 would lift the mean of a thin flow."""
        return values | {name: values[name] + error for name, error in self.errors.items()}

    def _outlook_for_time(self, draft: Draft) -> Outlook | None:
        has_own_clock = self.baseline.study.questions.clock != Clock()
        if ensemble.is_time_given(draft, self.baseline) and not has_own_clock:
            return None
        return self.outlook
