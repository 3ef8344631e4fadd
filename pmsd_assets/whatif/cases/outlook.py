"""Service levels, segments and open cases, run by run."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run
from pmsd_assets.forecast.finish_chances import FinishChances, after
from pmsd_assets.sdlog.catalogue import ARRIVALS, STOCK
from pmsd_assets.whatif.baseline import Baseline, CaseTables
from pmsd_assets.whatif.cases.open_cases import grouped, groups_still_open
from pmsd_assets.whatif.cases.segments import PRIOR_CASES
from pmsd_assets.whatif.cases.stays import StayModel
from pmsd_assets.whatif.cases.timing import Timing
from pmsd_assets.whatif.ensemble import Measure, even_normals
from pmsd_assets.whatif.levers.clearing import CLEARED

SHARE = "share"
PERCENTILES = ("p50", "p85", "p95")
_PERCENTILE, _WITHIN = re.compile(r"p([1-9]\d?)"), "within_"
# The usual service level is that for the shortest of these times that at least this share of the cases meets.
_ROUND_TIMES, _MOST_CASES = ("15min", "1h", "4h", "1d", "2d", "5d", "10d", "20d", "30d", "60d", "90d"), 0.75
# A segment's part of the backlog is in doubt by this share, beside chance.
_SEGMENT_ERROR = 0.15
# The percentiles of three coming cases could be anything, so a range is that of at least this many.
_FEWEST_COMING = 20


def is_service_level(name: str) -> bool:
    return bool(_PERCENTILE.fullmatch(name)) or name.startswith(_WITHIN)


def time_of(name: str) -> str:
    """`5d` for `within_5d`; '' for a percentile."""
    return name.removeprefix(_WITHIN) if name.startswith(_WITHIN) else ""


def within(time: str) -> str:
    """The name of the share of cases that finish within a time."""
    return _WITHIN + time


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

    @cached_property
    def stays(self) -> StayModel:
        return StayModel.of(self.baseline, self.chain)

    def paces(self, segment: str | None) -> np.ndarray:
        """Per run, the factor by which cases really finish faster than the model says. Few cases are less sure."""
        sample = self.stays.samples[segment]
        coming = sample.share * self.baseline.draft.parameters["usual_arrivals"].value * len(self.baseline.future)
        variance = 1 / max(coming, _FEWEST_COMING)
        if segment is not None:
            variance += 1 / (sample.cases + PRIOR_CASES)
        by_chance = np.sqrt(variance)
        return np.exp(np.hypot(self.chain.pace_error, by_chance) * even_normals(self.baseline, "pace"))

    @cached_property
    def groups(self) -> pd.DataFrame:
        return grouped(self.tables.open)[0]

    def times(self, timing: Timing, segment: str | None = None) -> np.ndarray:
        """The times in process of the horizon's arrivals in hours, as cases by runs, each run's sorted."""
        sample = self.stays.samples[segment]
        hours = self.stays.working_hours(sample, timing.in_one_run() or timing)
        if not self.baseline.is_working:
            hours = self.stays.calendar_hours(sample, hours)
        return np.broadcast_to(np.sort(hours, axis=0), (len(hours), len(timing.stretch)))

    def usual_time(self, timing: Timing) -> str:
        """A round time within which most cases finish."""
        times = self.times(timing)
        is_met = (np.mean(times <= self.baseline.hours_in(time)) >= _MOST_CASES for time in _ROUND_TIMES)
        return next((time for time, met in zip(_ROUND_TIMES, is_met, strict=True) if met), _ROUND_TIMES[-1])

    def service_level(self, name: str, times: np.ndarray, paces: np.ndarray | float = 1.0) -> Measure:
        """A percentile such as `p85`, or a share such as `within_5d`, of the `times`.

        Args:
            name: The measure.
            times: As `times` gives them.
            paces: As `paces` gives them, if each run is to have its own error.
        """
        if percentile := _PERCENTILE.fullmatch(name):
            levels = 1 - (1 - int(percentile[1]) / 100) ** (1 / paces)
            rows = np.minimum(np.multiply(levels, len(times)).astype(int), len(times) - 1)
            return Measure(times[rows, np.arange(times.shape[1])], "hours")
        return Measure(1 - np.mean(times > self.baseline.hours_in(time_of(name)), axis=0) ** paces, SHARE)

    @property
    def finishing_share(self) -> float:
        """The share of the new cases that stays no longer than the log can tell."""
        return float(np.isfinite(self.stays.samples[None].hours).mean())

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
        """For each step's end, the steps in which the baseline's open cases get as far as they do in this ensemble."""
        work, wait = self.stays.work, self.stays.wait
        before, now = (Timing.of(runs, usual, self.baseline).mean_stay(work, wait) for runs in (usual, values))
        return np.cumsum(before.mean(axis=1) / now.mean(axis=1))

    def still_open(self, values: Run, usual: Run) -> np.ndarray:
        """For each of the `groups`, the chance to be open still in this ensemble: today, and at each step's end."""
        groups, still = self.groups, groups_still_open(self.chain, self.groups)
        still = after(still, np.append(0, self.progress(values, usual)))
        for step in np.flatnonzero(values[CLEARED].any(axis=1)) if CLEARED in values else ():
            there = groups["cases"].to_numpy() * still[:, step + 1]
            kept = np.clip(np.cumsum(there) - values[CLEARED][step].mean(), 0, there)
            still[:, step + 1 :] *= np.divide(kept, there, np.zeros(len(there)), where=there > 0)[:, None]
        return still

    def segment_backlogs(self, values: Run, usual: Run, noisy: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """By segment, its backlog per run as a mean over the steps: without the model's errors, and with them.

        Today's open cases and the new arrivals of each segment give its share of the model's backlog.
        """
        timing, groups, still = Timing.of(values, usual, self.baseline), self.groups, self.still_open(values, usual)
        arrivals, steps = values[ARRIVALS].mean(axis=1), np.arange(len(noisy))
        sizes = {}
        for segment, sample in self.stays.samples.items():
            if segment is not None:
                stays = np.median(self.stays.working_hours(sample, timing.in_one_run() or timing), axis=1)
                staying = np.clip(stays[:, None] / self.baseline.future.pace.working_hours - steps, 0, 1).mean(axis=0)
                old = (groups["cases"] * (groups["segment"] == segment)).to_numpy() @ still[:, 1:]
                sizes[segment] = old + sample.share * np.convolve(arrivals, staying)[: len(steps)]
        whole, backlogs = np.maximum(sum(sizes.values()), 1e-9), {}
        for segment, size in sizes.items():
            share = (size / whole)[:, None]
            central = (share * values[STOCK]).mean(axis=0)
            # What the segment gains by chance or by a change in the mix, the others lose.
            moved = np.abs(size - size[0]).mean() + 2 * np.sqrt(size.mean())
            error = np.sqrt((1 - share.mean()) * (central.mean() / 4 + (_SEGMENT_ERROR * moved) ** 2))
            with_errors = (share * noisy).mean(axis=0) + error * even_normals(self.baseline, f"segment {segment}")
            backlogs[segment] = central, np.maximum(with_errors, 0)
        return backlogs
