"""How long the cases that arrive in the horizon stay.

The ageing chain says which share stays how many steps. Cases that finished lately stand for each share, and give the
hours within it. A run's `Timing` then stretches their work and their waits.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.forecast import constants
from pmsd_assets.forecast.finish_chances import FinishChances
from pmsd_assets.ingest.clock import DAY, HOUR, micros
from pmsd_assets.process.calendar import WorkClock, weekly_part
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.cases.segments import segments_of
from pmsd_assets.whatif.cases.timing import Timing, usual_queue_share

# The cases in a sample.
_DRAWS = 1000
# Joined to the seed, so that the samples have random numbers of their own.
_STREAM = 3
# Any Monday serves to place times within a week.
_A_MONDAY = pd.Timestamp("2024-01-01", tz="UTC")
_WEEK = 7 * DAY
# A segment's own wait is half believed at this many standard errors from that of all cases.
_CHANCE_DEVIATIONS = 2
# A segment that waits less than the others by more than this many times the queue differs for another reason.
_WIDEST_GAP = 2
# Where some go first, those who wait longest today get nearly all of a longer queue.
_EXPOSURE_POWER = 3


@dataclass(frozen=True)
class Sample:
    """Cases that are equally likely. Each array has an entry per case.

    Attributes:
        share: The share of all arrivals that they stand for.
        work: The working hours for which each was worked on.
        wait: Those for which it waited.
        hours: Its calendar hours; infinite if it stays longer than any case that the log has seen finish.
        arrived: When in the week it came, in microseconds from Monday.
        step: The step of the horizon in which it comes again.
        luck: A number from 0 to 1 that says which queues it visits.
        queued: The share of its wait that it spent in queues.
        exposure: How much of a longer queue it gets, where the mean over all cases is 1.
        cases: How many cases of the log it rests on, finished or open.
        clock_hours: Its hours on the study's clock; NaN if that never started, or if the study has none.
        clock_share: The share of its time outside the pauses that was on that clock.
    """

    share: float
    work: np.ndarray
    wait: np.ndarray
    hours: np.ndarray
    arrived: np.ndarray
    step: np.ndarray
    luck: np.ndarray
    queued: np.ndarray
    exposure: np.ndarray
    cases: int
    clock_hours: np.ndarray
    clock_share: np.ndarray


@dataclass(frozen=True)
class StayModel:
    """The times in process under any run.

    Attributes:
        samples: By segment, the largest first; None is all cases.
        work: The mean working hours of work in a case that finishes.
        wait: The mean working hours of waiting.
        week: The clock of one week of the calendar.
    """

    samples: dict[str | None, Sample]
    work: float
    wait: float
    week: WorkClock

    @classmethod
    def of(cls, baseline: Baseline, chain: FinishChances) -> "StayModel":
        assert baseline.cases
        cases = _weighted(baseline, chain)
        ending = cases[np.isfinite(cases["hours"])]
        whole_weight = ending["weight"].sum() or 1
        work = float(ending["work"] @ ending["weight"] / whole_weight)
        wait = float(ending["wait"] @ ending["weight"] / whole_weight)
        queued = min(usual_queue_share(baseline) * (work + wait), wait)
        queueing = _queueing_by_segment(ending, wait, queued)

        def sample_of(weighted: pd.DataFrame, count: int) -> Sample:
            in_order = weighted.join(queueing, on="segment")
            return _drawn(in_order.fillna({"queued": queued / (wait or 1), "exposure": 1.0}), count, baseline)

        count = len(baseline.cases.recent) + len(baseline.cases.open)
        samples: dict[str | None, Sample] = {None: sample_of(cases, count)}
        for segment in segments_of(cases, baseline.cases, baseline.future.today):
            own = cases.assign(weight=segment.weights, segment=segment.name)
            samples[segment.name] = sample_of(own, segment.cases)
        weekly = weekly_part(baseline.cases.calendar)
        week = WorkClock.over(weekly, _A_MONDAY, _A_MONDAY + pd.Timedelta(weeks=1))
        return cls(samples, work, wait, week)

    def times(self, sample: Sample, timing: Timing, is_working: bool, longer_queues: bool = True) -> np.ndarray:
        """The `working_hours`, or else the same in calendar hours."""
        hours = self.working_hours(sample, timing, longer_queues)
        return hours if is_working else self._calendar_hours(sample, hours)

    def clock_times(self, sample: Sample, timing: Timing, is_working: bool) -> np.ndarray:
        """As `times`, but on the study's clock, and only of the cases whose clock starts.

        If a stay is stretched, so is its time on the clock. But what a longer queue adds never falls into a pause.
        """
        logged = (sample.work + sample.wait if is_working else sample.hours)[:, None]
        stretched = self.times(sample, timing, is_working, longer_queues=False)
        whole = self.times(sample, timing, is_working)
        # An endless stay has neither a factor nor a difference.
        with np.errstate(invalid="ignore", divide="ignore"):
            stretch = np.nan_to_num(stretched / logged, nan=1, posinf=1)
            queued = np.nan_to_num(whole - stretched)
        hours = sample.clock_hours[:, None] * stretch + sample.clock_share[:, None] * queued
        starts = ~np.isnan(sample.clock_hours)
        return hours[starts] if starts.any() else np.full_like(hours[:1], np.inf)

    def working_hours(self, sample: Sample, timing: Timing, longer_queues: bool = True) -> np.ndarray:
        """The sample's times in process under this timing, as cases by runs; with what `longer_queues` add, or not."""
        waiting = timing.against(self.work, self.wait)
        step = sample.step
        queued = sample.queued[:, None]
        on_waits = queued * waiting.on_queues[step] + (1 - queued) * waiting.on_delays[step]
        hours = sample.work[:, None] * timing.work[step] + sample.wait[:, None] * on_waits
        longer_lines = zip(timing.lines, waiting.added, strict=True) if longer_queues else ()
        for line, longer in longer_lines:
            # `longer` is a mean over all cases. If one in four visits the queue, that one waits four times as much.
            visits = (sample.luck < line.visiting_share) / line.visiting_share
            hours += (sample.exposure * visits)[:, None] * longer[step]
        is_endless = np.isinf(sample.hours)[:, None]
        return np.where(is_endless, np.inf, hours * timing.stretch)

    def _calendar_hours(self, sample: Sample, working_hours: np.ndarray) -> np.ndarray:
        """Each case's own hours, moved by the nights and weekends that its longer or shorter stay takes in."""
        monday = micros(pd.DatetimeIndex([_A_MONDAY]))[0]
        opens, closes = self.week.hours(np.array([monday, monday + _WEEK]))
        as_logged = (sample.work + sample.wait)[:, None]
        if closes - opens == _WEEK / HOUR:
            # A process that never closes has no nights to take in.
            return np.maximum(sample.hours[:, None] + working_hours - as_logged, 0)
        begins = self.week.hours(monday + sample.arrived)[:, None] - opens

        def ends(hours: np.ndarray) -> np.ndarray:
            weeks, rest = np.divmod(begins + np.nan_to_num(hours, posinf=0), closes - opens)
            return (weeks * _WEEK + self.week.times(opens + rest) - monday) / HOUR

        moved = ends(working_hours) - ends(as_logged)
        return np.maximum(sample.hours[:, None] + moved, 0)


def _weighted(baseline: Baseline, chain: FinishChances) -> pd.DataFrame:
    """The finished cases and an endless one, the shortest first, each with the share of the arrivals as `weight`."""
    assert baseline.cases
    finished = baseline.cases.recent
    weight, endless_weight = _weights(finished, chain, baseline.future.today)
    work = finished["work_hours"]
    if not work.any():
        # A log without start times has its work in the gaps.
        work = finished["working_hours"].clip(upper=baseline.cases.time_spent["work_hours"].sum())
    local_arrivals = micros(finished["arrived"].dt.tz_localize(None))
    into_the_week = (local_arrivals - micros(pd.DatetimeIndex([_A_MONDAY]))) % _WEEK
    ending = finished[["segment", "hours"]].assign(weight=weight, arrived=into_the_week, work=work)
    ending["wait"] = (finished["working_hours"] - work).clip(lower=0)
    on_the_clock = finished.reindex(columns=["clock_hours", "clock_share"])
    ending = ending.join(on_the_clock)
    endless = pd.DataFrame({"segment": pd.array([None], dtype="str"), "hours": np.inf})
    endless = endless.assign(weight=endless_weight, arrived=0, work=0.0, wait=0.0, clock_share=1.0)
    return pd.concat([ending, endless], ignore_index=True).sort_values("hours", kind="stable")


def _weights(finished: pd.DataFrame, chain: FinishChances, today: pd.Timestamp) -> tuple[pd.Series, float]:
    """The share of the arrivals that each finished case stands for, and the share that outlasts them all.

    If the chain has 10% finish at some stage of age, the cases that did so share those 10%. Recent ones get more.
    """
    steps_stayed = finished["steps"].to_numpy()
    ages = np.arange(steps_stayed.max(initial=-1) + 1)
    stage_of_age = chain.ages.stage_at(ages)
    chance_by_age = chain.chances.mean(axis=1)[stage_of_age]
    staying = np.cumprod(np.append(1, 1 - chance_by_age))
    finishing_by_age = -np.diff(staying)

    # The share of a stage in which no case finished lately goes to the next stage in which one did.
    stage_of_case = chain.ages.stage_at(steps_stayed)
    seen_stages = np.unique(stage_of_case)
    shares = np.bincount(np.searchsorted(seen_stages, stage_of_age), finishing_by_age)
    share_of_own_stage = shares[np.searchsorted(seen_stages, stage_of_case)]
    recency = 0.5 ** ((today - finished["finished"]) / pd.Timedelta(days=constants.MEMORY_DAYS))
    weights = share_of_own_stage * recency / recency.groupby(stage_of_case).transform("sum")
    return weights, staying[-1]


def _queueing_by_segment(cases: pd.DataFrame, wait: float, queued: float) -> pd.DataFrame:
    """`queued` and `exposure` by segment. Segments whose waits differ by about the queue are served in an order.

    Args:
        cases: The finished cases.
        wait: Their mean wait, in working hours.
        queued: The part of that in queues.
    """
    weight = cases["weight"]
    segment = cases["segment"]
    share = weight.groupby(segment).sum()
    own_wait = (weight * cases["wait"]).groupby(segment).sum() / share
    variance = (weight**2 * (cases["wait"] - wait) ** 2).groupby(segment).sum() / share**2
    gap = own_wait - wait
    # Believe a gap as far as it stands out from chance.
    belief = gap**2 / (gap**2 + _CHANCE_DEVIATIONS**2 * variance)
    gap *= belief
    can_be_compared = len(gap) >= 2 and not gap.isna().any()
    has_other_reason = gap.min() < -_WIDEST_GAP * queued
    if not queued or not can_be_compared or has_other_reason:
        return pd.DataFrame(columns=["queued", "exposure"], index=share.index[:0], dtype=float)
    own_queue = (queued + gap).clip(lower=0)
    exposure = own_queue**_EXPOSURE_POWER / np.average(own_queue**_EXPOSURE_POWER, weights=share)
    return pd.DataFrame({"queued": (own_queue / own_wait).clip(upper=1), "exposure": exposure})


def _drawn(cases: pd.DataFrame, count: int, baseline: Baseline) -> Sample:
    """Even slices of the weights, so that the sample's percentiles are those of the cases."""
    middles = (np.arange(_DRAWS) + 0.5) / _DRAWS
    weight_so_far = cases["weight"].cumsum().to_numpy()
    whole_weight = weight_so_far[-1]
    rows = cases.iloc[np.searchsorted(weight_so_far, middles * whole_weight)]
    random = np.random.default_rng([baseline.study.whatif.seed, _STREAM])
    step = (random.permutation(middles) * len(baseline.future)).astype(int)
    luck = random.permutation(middles)
    clock_hours = rows["clock_hours"].to_numpy(copy=True)
    endless = np.flatnonzero(np.isinf(rows["hours"]))
    clock_hours[endless[: round(len(endless) * _started_share_of_the_stuck(baseline))]] = np.inf
    return Sample(
        share=float(whole_weight),
        work=rows["work"].to_numpy(),
        wait=rows["wait"].to_numpy(),
        hours=rows["hours"].to_numpy(),
        arrived=rows["arrived"].to_numpy(),
        queued=rows["queued"].to_numpy(),
        exposure=rows["exposure"].to_numpy(),
        step=step,
        luck=luck,
        cases=count,
        clock_hours=clock_hours,
        clock_share=rows["clock_share"].to_numpy(),
    )


def _started_share_of_the_stuck(baseline: Baseline) -> float:
    """Of the cases that never finish, the share whose clock starts. The older half of the open ones stand for them."""
    assert baseline.cases
    cases = baseline.cases.open
    if "clock_hours" not in cases or cases.empty:
        return 1.0
    return float(cases["clock_hours"].head(len(cases) // 2 + 1).notna().mean())
