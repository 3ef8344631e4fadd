"""A seeded support desk whose truth is known: the sample log, and a yardstick for tests."""

import gzip
import heapq
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

_FIRST_MONDAY = pd.Timestamp("2025-01-06")
# The hour of the day at which work begins.
_OPENS_AT = 9
_HOURS_A_DAY = 8
_WORKDAYS_A_WEEK = 5
_HOUR_SECONDS = 3600
_DAY_SECONDS = 24 * _HOUR_SECONDS
# Factors on the mean demand, Monday to Friday.
_WEEKDAY_DEMAND = (1.3, 1.1, 1.0, 0.9, 0.7)
_TEAM = {"Triage": "front", "Investigate": "specialists", "Close": "front"}
_MEAN_HOURS = {"Triage": 0.4, "Investigate": 1.7, "Close": 0.15}
_ESCALATED_SHARE = 0.55
_MEAN_REPLY_HOURS = 14.0
# Effort and reply time follow gamma distributions of these shapes.
_EFFORT_SHAPE = 3
_REPLY_SHAPE = 2
# Demand drifts by a wave of this period, and by a trend that rises this many amplitudes over the desk's weeks.
_WAVE_WORKDAYS = 110
_TREND_RISE = 0.5
# With this many tasks waiting per person, a team reaches half of its speed-up.
_HALF_PRESSURE_QUEUE = 3
# A sequel's tickets are drawn at this multiple of the demand, then thinned.
_MOST_DEMAND = 2
_SAMPLE_SEED = 7


@dataclass(frozen=True)
class SupportDesk:
    """Two teams that work Monday to Friday, 9 to 5, each on its own first-come queue.

    A ticket is triaged, perhaps investigated, and closed after the customer's reply. Demand follows
    the weekday and drifts; people work up to `speed_up` faster as their queue grows.

    Attributes:
        weeks: How long tickets arrive.
        tickets_a_day: The mean arrivals of a working day, before drift.
        drift: The amplitude of the demand's slow wave, as a share of the mean. It scales the trend, too.
        front_staff: The people who triage and close.
        specialists: The people who investigate.
        service_factor: Multiplies the time of every task.
        speed_up: The share of a task's time that is saved when the queue is very long.
    """

    weeks: int = 52
    tickets_a_day: float = 24.0
    drift: float = 0.2
    front_staff: int = 3
    specialists: int = 3
    service_factor: float = 1.0
    speed_up: float = 0.25


@dataclass(frozen=True)
class Sequel:
    """Weeks after the desk's own, with demand (up to twice), staff and service time multiplied."""

    weeks: int = 13
    arrivals: float = 1.0
    staff: float = 1.0
    service: float = 1.0


@dataclass
class _Team:
    """People who share a queue of (ticket, task). `leaving` counts those who are yet to go after a cut."""

    idle: deque[str]
    size: int
    queue: deque[tuple[int, str]] = field(default_factory=deque)
    leaving: int = 0

    def resize(self, name: str, size: int) -> None:
        """People leave when they have no task."""
        self.idle.extend(f"{name} {number + 1}" for number in range(self.size, size))
        self.leaving = max(self.size - size, 0)
        self.size = size

    @classmethod
    def of(cls, name: str, size: int) -> "_Team":
        """With everyone idle."""
        team = cls(idle=deque(), size=0)
        team.resize(name, size)
        return team

    def release_leavers(self) -> None:
        """Let idle people go, as long as any are yet to leave."""
        while self.idle and self.leaving:
            self.idle.pop()
            self.leaving -= 1

    @property
    def pressure(self) -> float:
        """From 0 with an empty queue towards 1 with a very long one."""
        waiting = len(self.queue)
        return waiting / (waiting + _HALF_PRESSURE_QUEUE * self.size)


def support_desk_log(desk: SupportDesk, seed: int, sequel: Sequel | None = None) -> pd.DataFrame:
    """The desk's event log, run until the last ticket is closed. A sequel changes nothing before it.

    Args:
        desk: The demand and the staff.
        seed: The same seed gives the same log.
        sequel: Further weeks under changed conditions.

    Returns:
        A row per event, ordered by start: `case`, `activity`, `resource`, `team`, and `start` and `end`
        in whole seconds without a zone.
    """
    random = np.random.default_rng(seed)
    workdays = desk.weeks * _WORKDAYS_A_WEEK
    tickets = _tickets(desk, np.arange(workdays), 1, random)
    if sequel:
        # Thinning keeps the same tickets under every change.
        offered = _tickets(desk, np.arange(sequel.weeks * _WORKDAYS_A_WEEK) + workdays, _MOST_DEMAND, random)
        arrives = random.random(len(offered)) < sequel.arrivals / _MOST_DEMAND
        tickets = pd.concat([tickets, offered[arrives]])
    rows = _simulate(desk, tickets, sequel)
    log = pd.DataFrame(rows, columns=["case", "activity", "resource", "team", "start", "end"])
    log = log.sort_values(["start", "case"], kind="stable", ignore_index=True)
    ticket_names = "T" + (log["case"] + 1).astype("str")
    return log.assign(case=ticket_names, start=_dated(log["start"]), end=_dated(log["end"]))


def _simulate(desk: SupportDesk, tickets: pd.DataFrame, sequel: Sequel | None) -> list[tuple]:
    """A discrete-event run in working hours: (ticket, activity, person, team, start, end) of each event."""
    sequel_begins = desk.weeks * _WORKDAYS_A_WEEK * _HOURS_A_DAY
    arrivals = tickets["arrival"].tolist()
    escalated = tickets["escalated"].tolist()
    reply = tickets["reply"].tolist()
    effort = {task: tickets[task].tolist() for task in _MEAN_HOURS}
    factor = desk.service_factor
    teams = {
        "front": _Team.of("front", desk.front_staff),
        "specialists": _Team.of("specialists", desk.specialists),
    }
    # Entries of the same hour are taken in the order in which they were made.
    order = count()
    # An entry with a person ends their task; one without puts the task in its queue.
    agenda = [(hour, next(order), ticket, "Triage", "") for ticket, hour in enumerate(arrivals)]
    rows: list[tuple] = [(ticket, "Open", None, None, hour, hour) for ticket, hour in enumerate(arrivals)]
    while agenda:
        now, _, ticket, task, person = heapq.heappop(agenda)
        if sequel and now >= sequel_begins:
            for name, team in teams.items():
                team.resize(name, round(team.size * sequel.staff))
            factor *= sequel.service
            sequel = None  # Its changes are made only once.
        team = teams[_TEAM[task]]
        if not person:
            team.queue.append((ticket, task))
        else:
            team.idle.append(person)
            if task == "Triage" and escalated[ticket]:
                heapq.heappush(agenda, (now, next(order), ticket, "Investigate", ""))
            elif task != "Close":
                heapq.heappush(agenda, (now + reply[ticket], next(order), ticket, "Close", ""))
        team.release_leavers()
        while team.idle and team.queue:
            ticket, task = team.queue.popleft()
            person = team.idle.popleft()
            end = now + effort[task][ticket] * factor * (1 - desk.speed_up * team.pressure)
            rows.append((ticket, task, person, _TEAM[task], now, end))
            heapq.heappush(agenda, (end, next(order), ticket, task, person))
    return rows


def _tickets(desk: SupportDesk, days: np.ndarray, demand: float, random: np.random.Generator) -> pd.DataFrame:
    """All that is random about a ticket is drawn in advance, so that a change of staff meets the same tickets."""
    from_midpoint = days / (desk.weeks * _WORKDAYS_A_WEEK) - 0.5
    wave = np.sin(2 * np.pi * days / _WAVE_WORKDAYS)
    drift = 1 + desk.drift * (_TREND_RISE * from_midpoint + wave)
    weekday_demand = np.resize(_WEEKDAY_DEMAND, len(days))
    daily = random.poisson(demand * desk.tickets_a_day * weekday_demand * drift)
    size = daily.sum()

    arrival_days = np.repeat(days, daily) + random.random(size)
    columns = {"arrival": np.sort(arrival_days * _HOURS_A_DAY)}
    for task, mean_hours in _MEAN_HOURS.items():
        columns[task] = random.gamma(_EFFORT_SHAPE, mean_hours / _EFFORT_SHAPE, size)
    columns["escalated"] = random.random(size) < _ESCALATED_SHARE
    columns["reply"] = random.gamma(_REPLY_SHAPE, _MEAN_REPLY_HOURS / _REPLY_SHAPE, size)
    return pd.DataFrame(columns)


def _dated(working_hours: pd.Series) -> pd.Series:
    """Working hours since the desk first opened, as dates and times."""
    working_seconds = (working_hours * _HOUR_SECONDS).astype("int64")
    workday, second = np.divmod(working_seconds, _HOURS_A_DAY * _HOUR_SECONDS)
    calendar_day = workday // _WORKDAYS_A_WEEK * 7 + workday % _WORKDAYS_A_WEEK
    seconds = calendar_day * _DAY_SECONDS + _OPENS_AT * _HOUR_SECONDS + second
    return _FIRST_MONDAY + pd.to_timedelta(seconds, unit="s")


def write_sample(path: str | Path) -> None:
    """The committed sample log, the same bytes each time."""
    log = support_desk_log(SupportDesk(), seed=_SAMPLE_SEED)
    text = log.to_csv(index=False, lineterminator="\n")
    Path(path).write_bytes(gzip.compress(text.encode(), mtime=0))
