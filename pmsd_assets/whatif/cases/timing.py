"""What a run means for the time of a single case: its queues, its work and its other waits."""

from dataclasses import dataclass, replace

import numpy as np

from pmsd_assets.discovery.capacity.queues import QUEUE, WORKED_ON
from pmsd_assets.discovery.capacity.staging import EFFORT
from pmsd_assets.equations.engine import Run
from pmsd_assets.forecast.chain import PACE
from pmsd_assets.forecast.stretching import ON_PACE
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, split_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.changes import HELD_BACK
from pmsd_assets.whatif.levers.activities import OUTSIDE_WAITS

# Where nothing moves, a wait is taken at this share of the usual flow, so that it is long but finite.
_LEAST_FLOW = 1e-3
# Keeps a divisor above 0.
_TINY = 1e-9
# Factors and hours that differ by less make no difference to a stay.
_ALIKE = 1e-4


@dataclass(frozen=True)
class Line:
    """A queue.

    Attributes:
        visiting_share: The share of the cases that come to it.
        usual_share: The share of the time in process that it took in the log.
        hours: The working hours for which a case that arrives in a step waits in it, on average. Steps by runs.
    """

    visiting_share: float
    usual_share: float
    hours: np.ndarray


@dataclass(frozen=True)
class Waiting:
    """A shorter queue helps the cases that waited in the log. A longer one also reaches those that did not.

    Attributes:
        queued: The working hours for which the log's cases stood in queues, on average.
        on_queues: The factor on those, at most 1. Like the others, an array of steps by runs.
        on_delays: The factor on the rest of their waits.
        added: Per line, the hours beyond the log's.
    """

    queued: float
    on_queues: np.ndarray
    on_delays: np.ndarray
    added: list[np.ndarray]


@dataclass(frozen=True)
class Timing:
    """Arrays are steps by runs.

    Attributes:
        lines: The queues.
        work: The factor on the log's work.
        waits: The factor on its waits for others.
        stretch: Per run, the factor on whole stays for whatever else the scenario changes.
    """

    lines: list[Line]
    work: np.ndarray
    waits: np.ndarray
    stretch: np.ndarray

    @classmethod
    def of(cls, values: Run, usual: Run, baseline: Baseline) -> "Timing":
        """The timing of an ensemble, beside the baseline's ensemble `usual`."""
        usual_pace = _pace_outside_queues(usual, baseline)
        pace = _pace_outside_queues(values, baseline)
        stretch = usual_pace / np.maximum(pace, _TINY)
        if ON_PACE not in values:
            stretch = not_by_demand(stretch, values, usual)
        unchanged = np.ones(values[STOCK].shape)
        return cls(
            lines=_lines(values, baseline),
            work=values.get(EFFORT, unchanged),
            waits=values.get(OUTSIDE_WAITS, unchanged),
            stretch=np.maximum(stretch, _TINY),
        )

    @property
    def is_alike_in_all_runs(self) -> bool:
        """It is where no case queues."""
        varying = [self.work, self.waits, self.stretch, *(line.hours for line in self.lines)]
        return all(np.ptp(values, axis=-1).max() <= _ALIKE for values in varying)

    def in_first_runs(self, count: int) -> "Timing":
        lines = [replace(line, hours=line.hours[:, :count]) for line in self.lines]
        return Timing(lines, self.work[:, :count], self.waits[:, :count], self.stretch[:count])

    def against(self, work: float, wait: float) -> Waiting:
        """The waits beside the log's, whose cases were worked on and waited for these working hours on average."""
        queued = np.array([line.usual_share * (work + wait) for line in self.lines])
        # The queues cannot have taken more than the whole wait.
        queued *= min(1, wait / (queued.sum() or 1))
        in_queues = queued.sum()
        in_delays = wait - in_queues

        still_queued = np.zeros(self.waits.shape)
        hurried = np.zeros(self.waits.shape)
        added = []
        for line, usual_hours in zip(self.lines, queued, strict=True):
            still_queued = still_queued + np.clip(line.hours, 0, usual_hours)
            # A higher finish rate makes a line of negative hours, which come off the delays.
            hurried = hurried + np.minimum(line.hours, 0)
            added.append(np.maximum(line.hours - usual_hours, 0))
        on_queues = still_queued / (in_queues or 1)
        on_delays = np.maximum(self.waits + hurried / (in_delays or 1), 0)
        return Waiting(in_queues, on_queues, on_delays, added)

    def mean_stay(self, work: float, wait: float) -> np.ndarray:
        """In working hours, by the step of arrival; the arguments are those of `against`."""
        waiting = self.against(work, wait)
        in_queues = waiting.queued * waiting.on_queues
        in_delays = (wait - waiting.queued) * waiting.on_delays
        waits = in_queues + in_delays + sum(waiting.added)
        return np.maximum((work * self.work + waits) * self.stretch, _TINY)


def not_by_demand(stretch: np.ndarray, values: Run, usual: Run) -> np.ndarray:
    """Correct a factor on the mean stay for a change in demand.

    Little's law gives the stay as backlog over throughput. With a large old backlog, 10% more arrivals can bring 10%
    more finishes while the backlog hardly moves. The stay then seems 10% shorter, though no case is quicker.

    Args:
        stretch: Per run, the factor by Little's law.
        values: The scenario's ensemble.
        usual: The baseline's.

    Returns:
        The factor, moved towards 1 as far as the change in demand explains it, and never past 1.
    """
    extra_arrivals = (values[ARRIVALS] - usual[ARRIVALS]).sum(axis=0)
    at_usual_demand = stretch * (1 + extra_arrivals / (usual[FINISHES].sum(axis=0) + _TINY))
    raised = np.maximum(stretch, np.minimum(at_usual_demand, 1))
    lowered = np.minimum(stretch, np.maximum(at_usual_demand, 1))
    return np.where(extra_arrivals > 0, raised, lowered)


def usual_queue_share(baseline: Baseline) -> float:
    """The share of the time in process that the model has in queues when it runs as the log did."""
    return sum(_usual_share(name, baseline) for name in _stocks_named(QUEUE, baseline))


def _usual_share(stock: str, baseline: Baseline) -> float:
    contents = baseline.draft.equations[stock].contents
    return contents.share if contents else 0.0


def _lines(values: Run, baseline: Baseline) -> list[Line]:
    """Each pool's queue, and one of the cases that a change to the finish rate holds back."""
    lines = []
    for name in _stocks_named(QUEUE, baseline):
        scope = split_name(name)[1]
        visiting_share = baseline.draft.parameters["visiting_share" + scope].value
        hours = visiting_share * _hours_to_wait(values[name], values["starting_work" + scope], baseline)
        lines.append(Line(visiting_share, _usual_share(name, baseline), hours))
    if HELD_BACK in values:
        hours = _hours_to_wait(values[HELD_BACK], values[FINISHES], baseline)
        lines.append(Line(visiting_share=1.0, usual_share=0.0, hours=hours))
    return lines


def _hours_to_wait(waiting: np.ndarray, leaving: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Working hours, as steps by runs. Behind 20 waiting cases, of which 10 leave in a step, a case waits two steps."""
    pace = baseline.future.pace
    # The week ahead evens out the weekdays, and is when a case that joins now will be served.
    steps_a_week = max(1, round(1 / pace.weeks))
    steps = np.arange(len(leaving))
    week_ends = np.minimum(steps + steps_a_week, len(leaving))
    left_so_far = np.cumsum(np.insert(leaving, 0, 0, axis=0), axis=0)
    left_in_week = left_so_far[week_ends] - left_so_far[:-1]
    flow = left_in_week / (week_ends - steps)[:, None]
    least_flow = _LEAST_FLOW * baseline.draft.parameters["usual_arrivals"].value
    return pace.working_hours * waiting / np.maximum(flow, least_flow)


def _stocks_named(base: str, baseline: Baseline) -> list[str]:
    """The pools' stocks. A variable of the SD-log may have the same name, but holds no cases of its own."""
    return [name for name, e in baseline.draft.equations.items() if split_name(name)[0] == base and e.contents]


def _pace_outside_queues(values: Run, baseline: Baseline) -> np.ndarray:
    """Per run: the chain's pace without the levers' effect, or in any other model, one over Little's mean stay."""
    if ON_PACE in values:
        return (values[PACE] / values[ON_PACE]).mean(axis=0)
    pooled = [*_stocks_named(QUEUE, baseline), *_stocks_named(WORKED_ON, baseline), HELD_BACK]
    outside = np.maximum(values[STOCK] - sum(values.get(name, 0) for name in pooled), 0)
    return (values[FINISHES].sum(axis=0) + _TINY) / (outside.sum(axis=0) + _TINY)
