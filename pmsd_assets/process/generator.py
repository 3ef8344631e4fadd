"""A seeded support desk whose truth is known: the sample log, and a yardstick for tests."""

import heapq
from collections import deque
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pandas as pd

_FIRST_MONDAY = pd.Timestamp("2025-01-06")
_OPENS_AT, _HOURS_A_DAY = 9, 8
_WEEKDAY_DEMAND = (1.3, 1.1, 1.0, 0.9, 0.7)
_TEAM = {"Triage": "front", "Investigate": "specialists", "Close": "front"}
_MEAN_HOURS = {"Triage": 0.4, "Investigate": 1.7, "Close": 0.15}
_ESCALATED_SHARE = 0.55
_MEAN_REPLY_HOURS = 14.0


@dataclass(frozen=True)
class SupportDesk:
    """Two teams that work Monday to Friday, 9 to 5, each on its own first-come queue.

    A ticket is triaged, perhaps investigated, and closed after the customer's reply. Demand follows
    the weekday and drifts; people work up to `speed_up` faster as their queue grows.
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
    idle: deque[str]
    size: int
    queue: deque[tuple[int, str]] = field(default_factory=deque)
    leaving: int = 0

    def resize(self, name: str, size: int) -> None:
        """People leave when they have no task."""
        self.idle.extend(f"{name} {number + 1}" for number in range(self.size, size))
        self.leaving, self.size = max(self.size - size, 0), size


def support_desk_log(desk: SupportDesk, seed: int, sequel: Sequel | None = None) -> pd.DataFrame:
    """The desk's event log, run until the last ticket is closed. A sequel changes nothing before it."""
    random = np.random.default_rng(seed)
    tickets = _tickets(desk, np.arange(desk.weeks * 5), 1, random)
    if sequel:
        # Thinning keeps the same tickets under every change.
        offered = _tickets(desk, np.arange(sequel.weeks * 5) + desk.weeks * 5, 2, random)
        tickets = pd.concat([tickets, offered[random.random(len(offered)) < sequel.arrivals / 2]])
    arrivals, escalated, reply = (tickets[column].tolist() for column in ("arrival", "escalated", "reply"))
    effort, factor = {name: tickets[name].tolist() for name in _MEAN_HOURS}, desk.service_factor
    teams = {
        name: _Team(deque(f"{name} {number + 1}" for number in range(size)), size)
        for name, size in (("front", desk.front_staff), ("specialists", desk.specialists))
    }
    order = count()
    # An entry with a person ends their task; one without puts the task in its queue.
    agenda = [(hour, next(order), ticket, "Triage", "") for ticket, hour in enumerate(arrivals)]
    rows: list[tuple] = [(ticket, "Open", None, None, hour, hour) for ticket, hour in enumerate(arrivals)]
    while agenda:
        now, _, ticket, task, person = heapq.heappop(agenda)
        if sequel and now >= desk.weeks * 5 * _HOURS_A_DAY:
            for name, team in teams.items():
                team.resize(name, round(team.size * sequel.staff))
            factor, sequel = factor * sequel.service, None
        team = teams[_TEAM[task]]
        if not person:
            team.queue.append((ticket, task))
        else:
            team.idle.append(person)
            if task == "Triage" and escalated[ticket]:
                heapq.heappush(agenda, (now, next(order), ticket, "Investigate", ""))
            elif task != "Close":
                heapq.heappush(agenda, (now + reply[ticket], next(order), ticket, "Close", ""))
        while team.idle and team.leaving:
            team.idle.pop()
            team.leaving -= 1
        while team.idle and team.queue:
            (ticket, task), person = team.queue.popleft(), team.idle.popleft()
            pressure = len(team.queue) / (len(team.queue) + 3 * team.size)
            end = now + effort[task][ticket] * factor * (1 - desk.speed_up * pressure)
            rows.append((ticket, task, person, _TEAM[task], now, end))
            heapq.heappush(agenda, (end, next(order), ticket, task, person))
    log = pd.DataFrame(rows, columns=["case", "activity", "resource", "team", "start", "end"])
    log = log.sort_values(["start", "case"], kind="stable", ignore_index=True)
    return log.assign(case="T" + (log["case"] + 1).astype("str"), start=_dated(log["start"]), end=_dated(log["end"]))


def _tickets(desk: SupportDesk, days: np.ndarray, demand: float, random: np.random.Generator) -> pd.DataFrame:
    """All that is random about a ticket is drawn in advance, so that a change of staff meets the same tickets."""
    drift = 1 + desk.drift * (0.5 * (days / (desk.weeks * 5) - 0.5) + np.sin(2 * np.pi * days / 110))
    daily = random.poisson(demand * desk.tickets_a_day * np.resize(_WEEKDAY_DEMAND, len(days)) * drift)
    size = daily.sum()
    columns = {"arrival": np.sort((np.repeat(days, daily) + random.random(size)) * _HOURS_A_DAY)}
    columns |= {name: random.gamma(3, mean / 3, size) for name, mean in _MEAN_HOURS.items()}
    columns["escalated"] = random.random(size) < _ESCALATED_SHARE
    return pd.DataFrame(columns | {"reply": random.gamma(2, _MEAN_REPLY_HOURS / 2, size)})


def _dated(working_hours: pd.Series) -> pd.Series:
    day, second = np.divmod((working_hours * 3600).astype("int64"), _HOURS_A_DAY * 3600)
    calendar_day = day // 5 * 7 + day % 5
    return _FIRST_MONDAY + pd.to_timedelta(calendar_day * 86_400 + _OPENS_AT * 3600 + second, unit="s")


def write_sample(path: str) -> None:
    """The committed sample log, the same bytes each time."""
    log = support_desk_log(SupportDesk(), seed=7)
    log.to_csv(path, index=False, lineterminator="\n", compression={"method": "gzip", "mtime": 0})
