"""Service levels, segments and open cases, run by run."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run
from pmsd_assets.forecast.finish_chances import FinishChances, after
from pmsd_assets.sdlog.catalogue import ARRIVALS, STOCK
from pmsd_assets.whatif.baseline import Baseline, CaseTables
from pmsd_assets.whatif.cases.open_cases import grouped, groups_still_open
from pmsd_assets.whatif.cases.segments import PRIOR_CASES
from pmsd_assets.whatif.cases.stays import Sample, StayModel
from pmsd_assets.whatif.cases.timing import Timing
from pmsd_assets.whatif.ensemble import Measure, even_normals
from pmsd_assets.whatif.levers.clearing import CLEARED
from pmsd_assets.whatif.measure_names import BACKLOG, SHARE, percentile_of, time_of

# Unasked, the service level is given for the shortest of these times that most cases meet.
ROUND_TIMES = ("15min", "1h", "4h", "1d", "2d", "5d", "10d", "20d", "30d", "60d", "90d")
_MOST_CASES = 0.75
# A segment's part of the backlog is in doubt by this share, beside chance.
_SEGMENT_ERROR = 0.15
# The percentiles of three coming cases could be anything, so a range is that of at least this many.
_FEWEST_COMING = 20
# The runs differ little in how the backlog divides among the segments, so this many are enough for that.
_RUNS_FOR_A_SHARE = 41
# Keeps a divisor above 0.
_TINY = 1e-9


class SegmentBacklog(NamedTuple):
    """Per run, a segment's mean backlog over the horizon: without the model's errors, and with them."""

    central: np.ndarray
    with_errors: np.ndarray


@dataclass(frozen=True)
class Outlook:
    """What the model says of single cases.

    Attributes:
        baseline: The model.
        tables: Its cases.
    """

    baseline: Baseline
    tables: CaseTables

    @property
    def chain(self) -> FinishChances:
        return self.baseline.chain

    @property
    def has_clock(self) -> bool:
        """Whether only a part of each stay counts, by the case's statuses."""
        return self.baseline.study.questions.clock.reads_statuses

    @cached_property
    def stays(self) -> StayModel:
        return StayModel.of(self.baseline, self.chain)

    def paces(self, segment: str | None, share: float = 0.5) -> np.ndarray:
        """Per run, the factor by which this share of the cases really finishes faster than the model says.

        Few cases are less sure, and so are those whose replays missed.
        """
        sample = self.stays.samples[segment]
        arrivals_a_step = self.baseline.draft.parameters["usual_arrivals"].value
        coming = sample.share * arrivals_a_step * len(self.baseline.future)
        variance = 1 / max(coming, _FEWEST_COMING)
        if segment is not None:
            variance += 1 / (sample.cases + PRIOR_CASES)
        by_chance = np.sqrt(variance)
        error = self.baseline.record.pace_error(share, segment, expected=np.hypot(self.chain.pace_error, by_chance))
        return np.exp(error * even_normals(self.baseline, "pace"))

    def level_with_errors(self, name: str, times: np.ndarray, segment: str | None) -> Measure:
        """A `service_level` of this segment's times, in which each run has its own error."""
        central = self.service_level(name, times).values
        percentile = percentile_of(name)
        paces = self.paces(segment, percentile or central.mean())
        level = self.service_level(name, times, paces)
        if not percentile:
            return level
        # If it is the longest of the stays already, a slower pace makes it longer than the log can tell.
        longest = times[-1]
        is_at_the_end = (central == longest) & (np.median(times, axis=0) < longest)
        return Measure(np.where(is_at_the_end & (paces < 1), np.inf, level.values), level.unit)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """Today's open cases, `grouped`."""
        return grouped(self.tables.open)[0]

    def open_by_group(self, segment: str | None) -> np.ndarray:
        """For each of the `groups`, how many of its cases are in the segment; None is all cases."""
        cases = self.groups["cases"].to_numpy()
        if segment is None:
            return cases
        return cases * (self.groups["segment"] == segment).to_numpy()

    def times(self, timing: Timing, segment: str | None = None) -> np.ndarray:
        """The times in process of the horizon's arrivals in hours, as cases by runs, each run's sorted."""
        sample = self.stays.samples[segment]
        distinct_runs = timing.in_first_runs(1) if timing.is_alike_in_all_runs else timing
        times_of = self.stays.clock_times if self.has_clock else self.stays.times
        hours = times_of(sample, distinct_runs, self.baseline.is_working)
        return np.broadcast_to(np.sort(hours, axis=0), (len(hours), len(timing.stretch)))

    def times_to_replay(self, timing: Timing, segment: str | None) -> np.ndarray:
        """As `times`, but of some runs only; and in calendar hours, unless the clock goes by statuses."""
        timing = timing.in_first_runs(_RUNS_FOR_A_SHARE)
        if self.has_clock:
            return self.times(timing, segment)
        return self.stays.times(self.stays.samples[segment], timing, is_working=False)

    def usual_time(self, timing: Timing) -> str:
        """A round time within which most cases finish."""
        times = self.times(timing)
        for time in ROUND_TIMES:
            share_within = np.mean(times <= self.baseline.hours_in(time))
            if share_within >= _MOST_CASES:
                return time
        return ROUND_TIMES[-1]

    def service_level(self, name: str, times: np.ndarray, paces: np.ndarray | float = 1.0) -> Measure:
        """A percentile such as `p85`, or a share such as `within_5d`, of the `times`.

        Args:
            name: The measure.
            times: As `times` gives them.
            paces: As `paces` gives them, if each run is to have its own error.
        """
        # At twice the pace, a share of 30% that is still open becomes one of 30% * 30%.
        percentile = percentile_of(name)
        if not percentile:
            limit = self.baseline.hours_in(time_of(name))
            still_open = np.mean(times > limit, axis=0)
            return Measure(1 - still_open**paces, SHARE)
        cases, runs = times.shape
        share_beyond = 1 - percentile
        levels = 1 - share_beyond ** (1 / paces)
        rows = np.minimum(np.multiply(levels, cases).astype(int), cases - 1)
        return Measure(times[rows, np.arange(runs)], "hours")

    @property
    def finishing_share(self) -> float:
        """The share of the new cases that stays no longer than the log can tell."""
        sample = self.stays.samples[None]
        hours = sample.clock_hours if self.has_clock else sample.hours
        return float(np.isfinite(hours).sum() / max((~np.isnan(hours)).sum(), 1))

    def mean_time(self, times: np.ndarray, paces: np.ndarray | float = 1.0) -> Measure:
        """The mean of those `times` that end. The arguments are those of `service_level`."""
        ending = times[np.isfinite(times[:, 0])]
        if not len(ending):
            return Measure(times[0], "hours")
        # A faster pace leaves fewer cases there at each time, and so moves weight to the short ones.
        still_there = np.linspace(1, 0, len(ending) + 1)[:, None] ** paces
        weights = -np.diff(still_there, axis=0)
        return Measure((weights * ending).sum(axis=0), "hours")

    def progress(self, values: Run, usual: Run) -> np.ndarray:
        """How far the open cases have come by each step's end, counted in the baseline's steps.

        If stays are half as long in `values` as in `usual`, that is 2, 4, 6 and so on.
        """

        def mean_stay(ensemble: Run) -> np.ndarray:
            timing = Timing.of(ensemble, usual, self.baseline)
            return timing.mean_stay(self.stays.work, self.stays.wait).mean(axis=1)

        return np.cumsum(mean_stay(usual) / mean_stay(values))

    def still_open(self, values: Run, usual: Run) -> np.ndarray:
        """For each of the `groups`, the chance to be open still in this ensemble: today, and at each step's end."""
        as_usual = groups_still_open(self.chain, self.groups)
        still = after(as_usual, np.append(0, self.progress(values, usual)))
        if CLEARED not in values:
            return still
        for step in np.flatnonzero(values[CLEARED].any(axis=1)):
            there = self.open_by_group(None) * still[:, step + 1]
            # The groups are sorted by age, and a clearing takes the oldest first.
            kept = np.clip(np.cumsum(there) - values[CLEARED][step].mean(), 0, there)
            kept_share = np.divide(kept, there, np.zeros(len(there)), where=there > 0)
            still[:, step + 1 :] *= kept_share[:, None]
        return still

    def new_case_still_open(self, values: Run, usual: Run) -> np.ndarray:
        """As a row of `still_open`, for a case that has only just come."""
        as_usual = self.chain.still_open(np.zeros(1, int))
        return after(as_usual, np.append(0, self.progress(values, usual)))[0]

    def segment_backlogs(self, values: Run, usual: Run, noisy: np.ndarray) -> dict[str, SegmentBacklog]:
        """Divide the model's backlog among the segments, by their open cases and their new arrivals.

        Args:
            values: An ensemble.
            usual: The baseline's, on the same random numbers.
            noisy: The ensemble's backlog with the model's errors, as steps by runs.
        """
        sizes = self.segment_sizes(values, usual)
        whole = np.maximum(sum(sizes.values()), _TINY)
        backlogs = {}
        for segment, size in sizes.items():
            share = (size / whole)[:, None]
            central = (share * values[STOCK]).mean(axis=0)
            with_the_whole_s_errors = (share * noisy).mean(axis=0)
            normals = even_normals(self.baseline, f"segment {segment}")
            expected = _segment_deviation(size, share.mean(), central.mean())
            expected_runs = with_the_whole_s_errors + expected * normals
            lacking = self.baseline.record.lacking_deviation(BACKLOG, segment, expected_runs)
            with_errors = with_the_whole_s_errors + np.hypot(expected, lacking) * normals
            backlogs[segment] = SegmentBacklog(central, np.maximum(with_errors, 0))
        return backlogs

    def segment_sizes(self, values: Run, usual: Run) -> dict[str, np.ndarray]:
        """By segment, the cases that its stays leave open in each step. Only their proportions count."""
        timing = Timing.of(values, usual, self.baseline)
        still = self.still_open(values, usual)
        arrivals = values[ARRIVALS].mean(axis=1)
        sizes = {}
        for segment, sample in self.stays.samples.items():
            if segment is not None:
                old_cases = self.open_by_group(segment) @ still[:, 1:]
                sizes[segment] = old_cases + self._new_cases_open(sample, timing, arrivals)
        return sizes

    def _new_cases_open(self, sample: Sample, timing: Timing, arrivals: np.ndarray) -> np.ndarray:
        """Per step, how many of the horizon's `arrivals` are of the sample's segment and still open."""
        hours_by_run = self.stays.working_hours(sample, timing.in_first_runs(_RUNS_FOR_A_SHARE))
        hours = np.median(hours_by_run, axis=1)
        steps_stayed = hours / self.baseline.future.pace.working_hours
        ages = np.arange(len(arrivals))
        open_share_by_age = np.clip(steps_stayed[:, None] - ages, 0, 1).mean(axis=0)
        return sample.share * np.convolve(arrivals, open_share_by_age)[: len(arrivals)]


def _segment_deviation(size: np.ndarray, share: float, backlog: float) -> float:
    """The standard deviation of a segment's mean `backlog`, in cases. `size` has its expected cases in each step."""
    movement = np.abs(size - size[0]).mean() + 2 * np.sqrt(size.mean())
    by_chance = backlog / 4
    by_change_of_mix = (_SEGMENT_ERROR * movement) ** 2
    # What the segment gains, the others lose. So one that holds all cases has no error of its own.
    return np.sqrt((1 - share) * (by_chance + by_change_of_mix))
