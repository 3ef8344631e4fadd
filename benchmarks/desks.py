"""Simulated desks whose answers to what-if questions are known. Nothing here is shared with the product.

Time is in office hours since the first Monday, so a task that is unfinished in the evening goes on in the morning.
"""

import zlib
from collections import deque
from dataclasses import dataclass, field, replace
from heapq import heapify, heappop, heappush
from itertools import zip_longest
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

FIRST_MONDAY = pd.Timestamp("2024-01-01")
OPENING_HOUR, HOURS_A_DAY, DAYS_A_WEEK = 9, 8, 5
HOURS_A_WEEK = HOURS_A_DAY * DAYS_A_WEEK
HORIZON_WEEKS = 13
WEEKDAY_DEMAND = np.array([1.2, 1.1, 1.0, 0.9, 0.8])
# Every case begins with this instant event, so that the log shows its wait for the first task.
ARRIVAL, LAST_ACTIVITY = "Receive", "Close"
# Shapes of gamma distributions: coefficients of variation of 0.71 for work and 0.82 for outside delays.
WORK_SHAPE, DELAY_SHAPE = 2.0, 1.5
# People reach their top speed when this many tasks wait for each of them.
PRESSING_QUEUE = 3
# Two periods do not fit into a log, so the wave cannot be learnt as a season.
WAVE_WEEKS = 30
# Cases are drawn at this multiple of the demand and then thinned, so that all changes share their cases.
MOST_DEMAND = 1.2
# In office hours: longer than any run, so that a more urgent case always goes first.
PRIORITY_HEAD_START = 1e6
_READY, _DONE, _BACK = range(3)
_NOBODY = -1


class Step(NamedTuple):
    """An activity of a pool: its mean work and the mean outside delay before it, in office hours."""

    activity: str
    pool: int
    work: float
    delay: float = 0.0


@dataclass(frozen=True)
class Process:
    """How a desk works.

    Attributes:
        name: Seeds its random numbers.
        staff: People per pool.
        steps: The route of a case.
        cases_a_day: Mean arrivals per working day.
        weeks: The length of the history.
        speed_up: The share of a task's time that people save under a pressing queue.
        hidden_load: The share of each pool's time taken by unlogged tasks in the same queue. No change scales them.
        break_hours: The mean unlogged break after a task. No change scales it.
        rework: The chance, each time, that the steps between the first and the last are done again.
        priorities: The number of equally common classes of urgency, which the log does not show.
        wave: The amplitude of a sine in demand, as a share of its mean.
    """

    name: str
    staff: tuple[int, ...]
    steps: tuple[Step, ...]
    cases_a_day: float = 24
    weeks: int = 26
    speed_up: float = 0.0
    hidden_load: float = 0.0
    break_hours: float = 0.0
    rework: float = 0.0
    priorities: int = 1
    wave: float = 0.0

    @property
    def today(self) -> pd.Timestamp:
        """The midnight, before a Monday, at which the log is exported."""
        return FIRST_MONDAY + pd.Timedelta(weeks=self.weeks)


class Desk(NamedTuple):
    """A process, and what its export holds: finished tasks, only their ends, running tasks too, or tickets.

    An `assigned` ticket names the person who closed it.
    """

    process: Process
    export: Literal["tasks", "ends", "live", "tickets", "assigned"] = "tasks"


class Change(NamedTuple):
    """What holds from the moment at which it is made. A factor on work acts on the tasks that start after it.

    Attributes:
        arrival_rate: Multiplies the demand.
        staff: Multiplies every pool.
        service_factor: Multiplies all logged work.
        added: People more per pool.
        activity: The activity that the next four act on.
        duration: Multiplies its work.
        wait: Multiplies the outside delay before it, and what is left of those that have begun.
        automated: It takes no time and no person.
        skipped: It has no delay before it either.
        rework: The share of the repeats that is still done.
        cleared: So many of the oldest cases that nobody is working on are closed at once.
    """

    arrival_rate: float = 1.0
    staff: float = 1.0
    service_factor: float = 1.0
    added: tuple[int, ...] = ()
    activity: str = ""
    duration: float = 1.0
    wait: float = 1.0
    automated: bool = False
    skipped: bool = False
    rework: float = 1.0
    cleared: int = 0


class Case(NamedTuple):
    """A case with all its luck drawn: each task is its step, delay, work and the break after it."""

    arrival: float
    head_start: float
    is_logged: bool
    tasks: list[tuple[Step, float, float, float]]
    # The case comes if the factor on demand is above this.
    least_demand: float


def _two_pools(first: float, second: float, delay: float = 0.0) -> tuple[Step, ...]:
    return Step("Assess", 0, first), Step(LAST_ACTIVITY, 1, second, delay)


def _three_steps(assess: float, solve: float, close: float, delay: float, last_pool: int = 0) -> tuple[Step, ...]:
    return Step("Assess", 0, assess), Step("Solve", 1, solve), Step(LAST_ACTIVITY, last_pool, close, delay)


_SLACK_STEPS = (Step("Assess", 0, 0.3), Step("Solve", 1, 0.5, 40), Step(LAST_ACTIVITY, 0, 0.2, 56))
_LIVE = Process("live", (5, 10), _three_steps(0.8, 2.85, 0.4, delay=16))
DESKS = {
    "light": Desk(Process("light", (5, 5), _two_pools(0.9, 1.0))),
    "heavy": Desk(Process("heavy", (5, 10), _two_pools(1.35, 2.95))),
    "speed-up": Desk(Process("speed-up", (5, 5), _two_pools(1.3, 1.6), speed_up=0.3)),
    "slack": Desk(Process("slack", (5, 5), _SLACK_STEPS)),
    "after-delay": Desk(Process("after-delay", (5, 5), _two_pools(0.8, 1.42, delay=12))),
    "hidden-tasks": Desk(Process("hidden-tasks", (5, 5), _two_pools(0.7, 0.92), hidden_load=0.3)),
    "breaks": Desk(Process("breaks", (5, 5), _two_pools(0.7, 1.0, delay=2), break_hours=0.4)),
    "no-starts": Desk(Process("no-starts", (5, 5, 5), _three_steps(1.0, 1.42, 0.6, delay=6, last_pool=2)), "ends"),
    "rework": Desk(Process("rework", (5, 10), _three_steps(0.6, 1.95, 0.4, delay=4), rework=0.3)),
    "priorities": Desk(Process("priorities", (5, 5), _two_pools(1.45, 1.2, delay=3), priorities=3)),
    "wave": Desk(Process("wave", (5, 5), _two_pools(1.0, 1.27, delay=4), weeks=39, wave=0.15)),
    "live": Desk(_LIVE, "live"),
    "tickets": Desk(_LIVE, "tickets"),
}
# Seen only as tables of tickets, with and without assignees.
_OF_TICKETS = (
    Process("one-team", (10,), (Step(LAST_ACTIVITY, 0, 3.0),)),
    Process("overloaded", (10,), (Step(LAST_ACTIVITY, 0, 3.55),), weeks=52),
    Process("two-stages", (5, 10), _two_pools(1.2, 2.9, delay=2)),
    Process("idle", (5, 5), _SLACK_STEPS),
)
TICKET_DESKS = {
    f"{process.name}-{export}": Desk(process, export) for export in ("assigned", "tickets") for process in _OF_TICKETS
}


@dataclass
class Simulator:
    """A desk's state at one moment.

    Attributes:
        process: How the desk works.
        staff: People per pool. One whose number is not below it leaves after the task in hand.
        idle: Per pool, the idle people, the longest idle first.
        queues: Per pool, a heap of (rank, case, position in its route).
        events: A heap of (time, kind, person, case, position).
        change: What is in force.
        now: Up to when it has run.
        arrivals: When logged cases arrived.
        closings: When they were closed.
        closed: The cases, in that order.
        started: Each task's (case, position, person, start, end, break); None to keep no record.
    """

    process: Process
    staff: list[int]
    idle: list[deque[int]]
    queues: list[list[tuple]]
    events: list[tuple] = field(default_factory=list)
    change: Change = field(default_factory=Change)
    now: float = 0.0
    arrivals: list[float] = field(default_factory=list)
    closings: list[float] = field(default_factory=list)
    closed: list[Case] = field(default_factory=list)
    started: list[tuple] | None = None

    def changed(self, change: Change) -> "Simulator":
        """A copy that goes on under the change."""
        staff = [
            round(people * change.staff) + more for people, more in zip_longest(self.staff, change.added, fillvalue=0)
        ]
        idle = [
            deque([*(person for person in waiting if person < after), *range(before, after)])
            for waiting, before, after in zip(self.idle, self.staff, staff, strict=True)
        ]
        copy = replace(self, staff=staff, idle=idle, change=change, started=None)
        copy.queues, copy.events = [list(queue) for queue in self.queues], list(self.events)
        copy.arrivals, copy.closings, copy.closed = list(self.arrivals), list(self.closings), list(self.closed)
        copy._change_waiting_cases()
        for pool, queue in enumerate(copy.queues):
            while queue and idle[pool]:
                copy._start_task(pool, self.now)
        return copy

    def run(self, cases: list[Case], until: float) -> None:
        """Let the cases arrive, and handle every event before `until`, in office hours."""
        events, queues, idle, staff = self.events, self.queues, self.idle, self.staff
        events += [(case.arrival + case.tasks[0][1], _READY, _NOBODY, case, 0) for case in cases]
        heapify(events)
        self.arrivals += [case.arrival for case in cases if case.is_logged]
        while events and events[0][0] < until:
            now, kind, person, case, position = heappop(events)
            step, _, _, pause = case.tasks[position]
            pool = step.pool
            if kind == _DONE:
                self._pass_on(case, position + 1, now)
            if kind == _READY and self._needs_nobody(step):
                self._pass_on(case, position + 1, now)
            elif kind == _READY:
                heappush(queues[pool], (now - case.head_start, case, position))
            elif kind == _DONE and pause:
                heappush(events, (now + pause, _BACK, person, case, position))
            elif person < staff[pool]:
                idle[pool].append(person)
            if queues[pool] and idle[pool]:
                self._start_task(pool, now)
        self.now = until

    def backlog(self, moments: np.ndarray) -> np.ndarray:
        """The logged cases that are open at these office hours."""
        return np.searchsorted(self.arrivals, moments) - np.searchsorted(self.closings, moments)

    def _pass_on(self, case: Case, position: int, now: float) -> None:
        while position < len(case.tasks) and self._is_spared_repeat(case, position):
            position += 1
        if position < len(case.tasks):
            step, delay, _, _ = case.tasks[position]
            heappush(self.events, (now + delay * self._wait_factor(step), _READY, _NOBODY, case, position))
        elif case.is_logged:
            self.closings.append(now)
            self.closed.append(case)

    def _is_spared_repeat(self, case: Case, position: int) -> bool:
        step, _, work, _ = case.tasks[position]
        # The last digits of the work are luck that every change shares.
        return self.change.rework < 1 and step == case.tasks[position - 1][0] and work * 1e6 % 1 >= self.change.rework

    def _needs_nobody(self, step: Step) -> bool:
        return step.activity == self.change.activity and (self.change.automated or self.change.skipped)

    def _wait_factor(self, step: Step) -> float:
        return self.change.wait * (not self.change.skipped) if step.activity == self.change.activity else 1.0

    def _change_waiting_cases(self) -> None:
        """Cases in a delay or a queue feel the change at once."""
        waiting = [(time, case, at) for time, kind, _, case, at in self.events if kind == _READY]
        queued = [(self.now, case, at) for queue in self.queues for _, case, at in queue]
        oldest = sorted(waiting + queued, key=lambda entry: entry[1].arrival)
        gone = [case for _, case, _ in oldest if case.is_logged][: self.change.cleared]
        self.closings += [self.now] * len(gone)
        self.closed += gone
        arrivals = {case.arrival for case in gone}
        leaving = [entry for entry in queued if self._needs_nobody(entry[1].tasks[entry[2]][0])]
        self.events = [event for event in self.events if event[1] != _READY]
        for time, case, at in (entry for entry in waiting + leaving if entry[1].arrival not in arrivals):
            ready = time + (time - self.now) * (self._wait_factor(case.tasks[at][0]) - 1)
            self.events.append((ready, _READY, _NOBODY, case, at))
        arrivals |= {case.arrival for _, case, _ in leaving}
        self.queues = [sorted(entry for entry in queue if entry[1].arrival not in arrivals) for queue in self.queues]
        heapify(self.events)

    def _start_task(self, pool: int, now: float) -> None:
        _, case, position = heappop(self.queues[pool])
        person = self.idle[pool].popleft()
        step, _, work, pause = case.tasks[position]
        if case.is_logged:
            work *= self.change.service_factor * (self.change.duration if step.activity == self.change.activity else 1)
        if self.process.speed_up:
            pressure = min(1, len(self.queues[pool]) / (PRESSING_QUEUE * self.staff[pool]))
            work *= 1 - self.process.speed_up * pressure
        heappush(self.events, (now + work, _DONE, person, case, position))
        if self.started is not None:
            self.started.append((case, position, person, now, now + work, pause))


def history(process: Process, seed: int) -> Simulator:
    """The desk today, after it began empty, with a record of its tasks."""
    idle = [deque(range(people)) for people in process.staff]
    simulator = Simulator(process, list(process.staff), idle, [[] for _ in idle], started=[])
    cases = draw_cases(process, range(process.weeks), seed, rerun=0)
    simulator.run(at_demand(cases, 1.0), process.weeks * HOURS_A_WEEK)
    return simulator


def mean_backlogs(today: Simulator, changes: list[Change], seed: int, reruns: int) -> np.ndarray:
    """The mean backlog at the end of the horizon's working days, as reruns by changes.

    Every rerun starts from `today`, the `history` of the same seed. Within one, all changes get the same cases.
    """
    weeks = range(today.process.weeks, today.process.weeks + HORIZON_WEEKS)
    evenings = HOURS_A_DAY * (1 + np.arange(weeks.start * DAYS_A_WEEK, weeks.stop * DAYS_A_WEEK))
    backlogs = np.empty((reruns, len(changes)))
    for rerun in range(reruns):
        cases = draw_cases(today.process, weeks, seed, rerun + 1)
        for column, change in enumerate(changes):
            future = today.changed(change)
            future.run(at_demand(cases, change.arrival_rate), float(evenings[-1]))
            backlogs[rerun, column] = future.backlog(evenings).mean()
    return backlogs


def utilisations(today: Simulator) -> list[float]:
    """Per pool, the share of the history in which its people were not free: hidden tasks and breaks count."""
    hours = today.process.weeks * HOURS_A_WEEK
    busy = [0.0] * len(today.staff)
    for case, position, _, start, end, pause in today.started:
        busy[case.tasks[position][0].pool] += min(end + pause, hours) - start
    return [taken / (people * hours) for taken, people in zip(busy, today.staff, strict=True)]


def exported(desk: Desk, today: Simulator) -> tuple[pd.DataFrame, dict]:
    """The desk's export today, and the study's sections that say what day it is and how cases end."""
    sections = {"whatif": {"today": desk.process.today.to_pydatetime(), "horizon": f"{HORIZON_WEEKS}w"}}
    log = _event_log(today)
    if desk.export in ("tickets", "assigned"):
        last_tasks = log[log["activity"] == LAST_ACTIVITY].set_index("case")
        columns = {"opened": log[log["activity"] == ARRIVAL].set_index("case")["start"], "closed": last_tasks["end"]}
        if desk.export == "assigned":
            columns["assignee"] = last_tasks["resource"]
        return pd.DataFrame(columns).reset_index(), sections
    if desk.export != "live":
        log = log.dropna(subset="end")
    if desk.export == "ends":
        log = log.drop(columns="start").rename(columns={"end": "timestamp"}).sort_values("timestamp", kind="stable")
    return log.reset_index(drop=True), sections | {"cases": {"end_activities": [LAST_ACTIVITY]}}


def _event_log(today: Simulator) -> pd.DataFrame:
    """Every logged task that has started. A running one has no end."""
    numbers = {arrival: number for number, arrival in enumerate(today.arrivals, 1)}
    rows = [(number, ARRIVAL, None, arrival, arrival) for arrival, number in numbers.items()]
    for case, position, person, start, end, _ in today.started:
        if case.is_logged:
            step = case.tasks[position][0]
            resource = f"Person {sum(today.staff[: step.pool]) + person + 1}"
            rows.append((numbers[case.arrival], step.activity, resource, start, end))
    log = pd.DataFrame(rows, columns=["case", "activity", "resource", "start", "end"])
    log = log.assign(start=wall_clock(log["start"]), end=wall_clock(log["end"]))
    log["end"] = log["end"].where(log["end"] < today.process.today)
    return log.sort_values("start", kind="stable")


def wall_clock(office_hours: pd.Series) -> pd.Series:
    working_day, hour = divmod(office_hours, HOURS_A_DAY)
    week, weekday = divmod(working_day, DAYS_A_WEEK)
    hours = 24 * (7 * week + weekday) + OPENING_HOUR + hour
    return (FIRST_MONDAY + pd.to_timedelta(hours, unit="h")).dt.floor("s")


def at_demand(cases: list[Case], factor: float) -> list[Case]:
    if factor > MOST_DEMAND:
        raise ValueError(f"demand can be multiplied by {MOST_DEMAND} at most; raise MOST_DEMAND")
    return [case for case in cases if case.least_demand < factor]


def draw_cases(process: Process, weeks: range, seed: int, rerun: int) -> list[Case]:
    """The cases of these weeks at the greatest demand, and the hidden tasks. Rerun 0 is the history."""
    stream = [zlib.crc32(process.name.encode()), seed]
    phase = np.random.default_rng(stream).random()
    random = np.random.default_rng([*stream, 1 + rerun])
    days = np.arange(weeks.start * DAYS_A_WEEK, weeks.stop * DAYS_A_WEEK)
    wave = 1 + process.wave * np.sin(2 * np.pi * (days / (WAVE_WEEKS * DAYS_A_WEEK) + phase))
    demand = MOST_DEMAND * process.cases_a_day * WEEKDAY_DEMAND[days % DAYS_A_WEEK] * wave
    arrivals = _poisson_times(days, demand, random)
    first, *later = process.steps
    routes = [
        [first, *later[:-1] * rounds, *later[-1:]] for rounds in random.geometric(1 - process.rework, len(arrivals))
    ]
    tasks = iter(_draw_tasks([step for route in routes for step in route], process, random))
    head_starts = (PRIORITY_HEAD_START * random.integers(process.priorities, size=len(arrivals))).tolist()
    least_demands = random.uniform(0, MOST_DEMAND, len(arrivals)).tolist()
    cases = [
        Case(arrival, head_start, True, [next(tasks) for _ in route], least_demand)
        for arrival, head_start, route, least_demand in zip(arrivals, head_starts, routes, least_demands, strict=True)
    ]
    for pool, people in enumerate(process.staff):
        step = Step("Hidden", pool, work=1.0)
        times = _poisson_times(days, process.hidden_load * people * HOURS_A_DAY / step.work, random)
        hidden = _draw_tasks([step] * len(times), process, random)
        cases += [Case(time, 0.0, False, [task], 0.0) for time, task in zip(times, hidden, strict=True)]
    return cases


def _poisson_times(days: np.ndarray, daily_mean: np.ndarray | float, random: np.random.Generator) -> list[float]:
    day_of_each = np.repeat(days, random.poisson(daily_mean, len(days)))
    return np.sort(HOURS_A_DAY * (day_of_each + random.random(len(day_of_each)))).tolist()


def _draw_tasks(steps: list[Step], process: Process, random: np.random.Generator) -> list[tuple]:
    delays = random.gamma(DELAY_SHAPE, [step.delay / DELAY_SHAPE for step in steps])
    works = random.gamma(WORK_SHAPE, [step.work / WORK_SHAPE for step in steps])
    pauses = random.exponential(process.break_hours, len(steps))
    return list(zip(steps, delays.tolist(), works.tolist(), pauses.tolist(), strict=True))
