"""The discrete-event model. Lengths of time are in hours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from random import Random

import numpy as np
import pandas as pd

from pmsd_assets.config.des_settings import Discipline
from pmsd_assets.des.holidays import Holidays
from pmsd_assets.des.weekly import Spans, Weekly

# Branches that run side by side, each a sequence of activities. The empty step ends a case.
Step = tuple[tuple[str, ...], ...]
FINISH: Step = ()
BEGIN = ""
# An empirical distribution keeps at most this many points.
_MOST_POINTS = 200


def label(step: Step) -> str:
    """Such as `a > b & c`, where c runs beside a and then b."""
    return " & ".join(" > ".join(branch) for branch in step)


@dataclass(frozen=True)
class Distribution:
    """A random length of time, in hours.

    An `empirical` one is linear between its `points`, which are the means of equal shares of the sorted values.
    Two points for the values 1, 3, 5 and 7 would be 2 and 6.
    """

    family: str
    mean: float
    sd: float = 0.0
    points: tuple[float, ...] = ()

    @classmethod
    def of(cls, values: np.ndarray) -> "Distribution":
        if not np.ptp(values):
            return cls("fixed", float(values[0]))
        count = min(len(values), _MOST_POINTS)
        running_sums = np.append(0, np.cumsum(np.sort(values)))
        share_edges = np.linspace(0, len(values), count + 1)
        sums_at_edges = np.interp(share_edges, np.arange(len(values) + 1), running_sums)
        points = np.maximum(np.diff(sums_at_edges) * count / len(values), 0)
        return cls("empirical", float(values.mean()), float(values.std()), tuple(points.tolist()))

    def scaled(self, factor: float) -> "Distribution":
        points = tuple(point * factor for point in self.points)
        return Distribution(self.family, self.mean * factor, self.sd * factor, points)

    def draw(self, random: Random) -> float:
        points = self.points
        if points:
            # A point lies in the middle of its share. The place stays short of the last, so that one lies above it.
            place = random.random() * len(points) - 0.5
            place = min(max(place, 0), len(points) - 1.000001)
            below = points[int(place)]
            above = points[int(place) + 1]
            return below + (above - below) * (place % 1)
        mean = self.mean
        sd = self.sd
        if self.family == "exponential":
            return random.expovariate(1) * mean
        if not (mean and sd):
            return mean
        if self.family == "gamma":
            return random.gammavariate((mean / sd) ** 2, sd**2 / mean)
        if self.family == "lognormal":
            variance = math.log1p((sd / mean) ** 2)
            return random.lognormvariate(math.log(mean) - variance / 2, math.sqrt(variance))
        if self.family == "normal":
            return max(0.0, mean + sd * random.gauss(0, 1))
        uniform_deviations = random.uniform(-1, 1) * math.sqrt(3)
        return max(0.0, mean + sd * uniform_deviations)


@dataclass(frozen=True)
class Pool:
    """People who share a queue.

    Attributes:
        staff: The people on duty through the week.
        pace: Discovered delays run at the pace of the pool's work, so that they end when such work is done.
        unlimited: Whether any number of tasks can run at once while it is open.
        discipline: Who is served next.
        queue_limit: A case that finds this many waiting is rejected.
        service_factor: An expression of `queue` and `staff` that multiplies durations.
        pauses: Whether a task rests while its person is off duty. If not, it is finished first.
        shift_hours: How long a person is on duty in a day, before another takes their place; None for all day.
        efficiency: The share of the time that a task takes of its person which is the task's own work.
        overhead_hours: The mean unlogged pause after a task.
        other_hours: The hours a week of unlogged tasks, which take their turn in the queue.
        other_task_hours: Their mean length.
    """

    staff: Weekly = field(default_factory=Weekly)
    pace: Weekly = field(default_factory=Weekly)
    unlimited: bool = False
    discipline: Discipline = "first_come"
    queue_limit: int | None = None
    service_factor: str | None = None
    pauses: bool = True
    shift_hours: float | None = None
    efficiency: float = 1.0
    overhead_hours: float = 0.0
    other_hours: float = 0.0
    other_task_hours: float = 0.0

    @property
    def has_people(self) -> bool:
        """If not, `staff` only says when the pool is open."""
        return not self.unlimited or self.shift_hours is not None

    @property
    def opening(self) -> Weekly:
        return replace(Weekly.of_slots((self.staff.minutes > 0) * 1.0), closed=self.staff.closed)

    def closed_in(self, spans: Spans) -> "Pool":
        return replace(self, staff=replace(self.staff, closed=spans), pace=replace(self.pace, closed=spans))


@dataclass(frozen=True)
class Activity:
    """Who does an activity, and how long it takes.

    Attributes:
        pools: The share of its tasks that each pool does.
        duration: A task's work.
        delays: The wait before a task joins the queue, by the labels of the steps before it. The longest match counts.
        delays_in_calendar_time: If not, delays run at the pace of the pool.
    """

    pools: Mapping[str, float]
    duration: Distribution
    delays: Mapping[tuple[str, ...], Distribution]
    delays_in_calendar_time: bool = False


@dataclass(frozen=True)
class Model:
    """A whole process.

    Attributes:
        arrivals: Cases per hour, through the week.
        day_variation: The standard deviation of a random factor on each day's arrivals.
        flow: The next step's probabilities, by the labels of the latest steps. The longest match counts.
        activities: By name.
        pools: By name.
        notes: What the log lacked.
        holidays: When nobody works and no case arrives.
        demand: Local times, each with a factor on the arrivals, which is linear in between.
    """

    arrivals: Weekly
    day_variation: float
    flow: Mapping[tuple[str, ...], Mapping[Step, float]]
    activities: Mapping[str, Activity]
    pools: Mapping[str, Pool]
    notes: tuple[str, ...] = ()
    holidays: Holidays = ()
    demand: tuple[tuple[pd.Timestamp, float], ...] = ()
