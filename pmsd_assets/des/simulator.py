"""The model run on SimPy. A run can be paused and changed, and then goes on with its queues as they are."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, count
from random import Random
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import simpy

from pmsd_assets.des.discovery import case_steps
from pmsd_assets.des.event_model import BEGIN, Model, Step, label
from pmsd_assets.des.flow import LONGEST_HISTORY
from pmsd_assets.des.holidays import closed_hours
from pmsd_assets.des.team import Team
from pmsd_assets.des.weekly import Weekly, moments, wall_hours
from pmsd_assets.errors import InputError

History = tuple[str, ...]
Process = Generator[simpy.Event, Any, Any]
Value = TypeVar("Value")
_MOST_STEPS_A_CASE, _MOST_EVENTS, _TRIES = 10_000, 30_000_000, 50
_ALWAYS = Weekly()


def longest_match(known: Mapping[History, Value], history: History) -> Value:
    while history and history not in known:
        history = history[1:]
    return known[history]


@dataclass
class Levers:
    """What a scenario does to one activity: factors on its work, its delay and its repeats, and shares of its tasks."""

    duration: float = 1.0
    wait: float = 1.0
    rework: float = 1.0
    skipped: float = 0.0
    automated: float = 0.0


@dataclass
class _Case:
    """Each case has random numbers of its own, so a change to the model meets the same cases."""

    name: str
    arrived: float
    random: Random
    done: set[str]


class Simulation:
    """One run of a discrete-event model on SimPy, whose clock is in hours.

    Between calls of `run`, `arrival_factor`, each activity's `levers` and each team's `speed`, `efficiency` and staff
    may be changed. `entered` and `left` say when each case's first task began, and when it was gone.

    Args:
        model: The model.
        start: When the run begins.
        seed: The seed of the random draws.
        cases: How many cases arrive; None for no limit.
        until: When arrivals stop; None for no limit.
    """

    def __init__(
        self, model: Model, start: pd.Timestamp, seed: int, cases: int | None, until: pd.Timestamp | None
    ) -> None:
        """Cases arrive until there are this many, or until that time."""
        self.model, self.start, self.seed = model, start, seed
        self.env = simpy.Environment(self.hours(start))
        closed = closed_hours(model.holidays, start)
        self.teams = {
            name: Team(self.env, name, pool.closed_in(closed), Random(f"{seed} {name}"))
            for name, pool in model.pools.items()
        }
        self.arrival_factor, self.levers = 1.0, {name: Levers() for name in model.activities}
        self.entered: dict[str, float] = {}
        self.left: dict[str, float] = {}
        self.cleared: set[str] = set()
        self.rejections: dict[str, float] = {}
        self._rows: list[tuple[str, str, str | None, str, float, float]] = []
        self._rate, self._luck, self._open = replace(model.arrivals, closed=closed), Random(f"{seed} levers"), 0
        self._demand = [self.hours(time) for time, _ in model.demand] or [0], [f for _, f in model.demand] or [1]
        self._past = pd.DataFrame()
        self._choices = {
            history: (list(steps), list(accumulate(steps.values()))) for history, steps in model.flow.items()
        }
        arriving = self.env.process(self._arrivals(cases, self.hours(until) if until else float("inf")))
        for name, team in self.teams.items():
            if team.pool.other_hours:
                goes_on = partial(self._goes_on, arriving)
                self.env.process(team.other_work(goes_on, Random(f"{seed} other {name}")))

    def hours(self, moment: pd.Timestamp) -> float:
        return float(wall_hours(pd.DatetimeIndex([moment]), self.start)[0])

    def resume(self, events: pd.DataFrame) -> None:
        """Go on with the cases of these events, which all lie before the start."""
        self._past = events = events.sort_values(["case", "start", "end"], kind="stable", ignore_index=True)
        steps = (step for own in self.model.flow.values() for step in own if len(step) > 1)
        parallel = {
            frozenset((a, b))
            for step in steps
            for one in step
            for other in step
            if one != other
            for a in one
            for b in other
        }
        names, cases = events["activity"].tolist(), events["case"].tolist()
        began, ended = (wall_hours(events[time], self.start) for time in ("start", "end"))
        resumed = []
        for first, blocks in case_steps(events, parallel):
            done = [label(tuple(tuple(names[first + row] for row in branch) for branch in block)) for block in blocks]
            known = [name for name in done if (name,) in self.model.flow]
            last = ended[first : first + sum(len(branch) for block in blocks for branch in block)].max()
            resumed.append((last, cases[first], began[first], (BEGIN, *known)[-LONGEST_HISTORY:], set(done)))
        for last, name, arrived, history, seen in sorted(resumed):
            self.entered[name] = arrived
            self._open_case(_Case(name, arrived, Random(f"{self.seed} {name}"), seen), history, last)

    def expected_arrivals(self, until: pd.Timestamp) -> float:
        """How many cases come on average from the start until then, with no `arrival_factor`."""
        edges = np.append(np.arange(self.hours(self.start), self.hours(until)), self.hours(until))
        return float(np.diff(self._rate.clock(edges)) @ np.interp(edges[1:], *self._demand))

    def clear(self, cases: int) -> None:
        """The oldest cases leave at once."""
        if not cases:
            return
        still_open = (name for name in self.entered if name not in self.left)
        gone = set(sorted(still_open, key=self.entered.__getitem__)[:cases])
        self.left |= dict.fromkeys(gone, self.env.now)
        self.cleared |= gone
        for team in self.teams.values():
            team.queue = sorted(task for task in team.queue if task.case not in gone)

    def run(self, until: pd.Timestamp | None = None) -> "Simulation":
        self.env.run(None if until is None else self.hours(until))
        return self

    def log(self) -> pd.DataFrame:
        """Every event begun so far, with its `pool` and whether its case is `finished`."""
        columns = ["case", "activity", "resource", "pool", "start", "end"]
        log = pd.DataFrame(self._rows, columns=columns).astype(dict.fromkeys(columns[:4], "str"))
        log = log.assign(**{time: moments(log[time].to_numpy(), self.start) for time in ("start", "end")})
        # An hour that summer time skips moves a start forward.
        log["end"] = np.maximum(log["start"], log["end"])
        if len(self._past):
            log = pd.concat([self._past.reindex(columns=columns).astype({"pool": "str"}), log])
        log = log.sort_values("start", kind="stable", ignore_index=True)
        return log.assign(finished=log["case"].isin(list(self.left)))

    def _arrivals(self, cases: int | None, until: float) -> Process:
        random, rate, variation = Random(f"{self.seed} arrivals"), self._rate, self.model.day_variation
        numbers = count(1) if cases is None else range(1, cases + 1)
        day, factor, taken = -1.0, 1.0, set(self._past.get("case", ()))
        for number in numbers:
            needed = random.expovariate(1)
            while needed > 0:
                now = self.env.now
                if (today := (now + 1e-9) // 24) != day:
                    day, factor = today, random.gammavariate(variation**-2, variation**2) if variation else 1.0
                    factor *= float(np.interp(24 * day + 12, *self._demand))
                # The rate may change at any pause, so an arrival is approached hour by hour.
                stop, speed = (
                    min((now + 1e-9) // 1 + 1, rate.next_change(now)),
                    rate.at(now + 1e-9) * factor * self.arrival_factor,
                )
                wait = min(stop - now, needed / speed) if speed else stop - now
                needed = needed - wait * speed if wait == stop - now else 0
                if now + wait >= until:
                    return
                yield self.env.timeout(wait)
            name = f"sim {number}"
            while name in taken:
                name += "+"
            self._open_case(_Case(name, self.env.now, Random(f"{self.seed} {name}"), set()), (BEGIN,))

    def _goes_on(self, arriving: simpy.Process) -> bool:
        return arriving.is_alive or self._open > len(self.left)

    def _open_case(self, case: _Case, history: History, waiting_since: float | None = None) -> None:
        self._open += 1
        self.env.process(self._case(case, history, waiting_since))

    def _case(self, case: _Case, history: History, waiting_since: float | None) -> Process:
        for _ in range(_MOST_STEPS_A_CASE):
            step, ready = self._next_step(history, case.random), None
            if waiting_since is not None:
                step, ready, waiting_since = *self._awaited(history, waiting_since, case.random), None
            branches = [self._branch(case, history, branch, ready) for branch in step]
            if len(branches) > 1:
                goes_on = all((yield self.env.all_of(list(map(self.env.process, branches)))).values())
            else:
                goes_on = bool(branches) and (yield from branches[0])
            if not goes_on:
                break
            history = (*history, label(step))[-LONGEST_HISTORY:]
        if len(self._rows) > _MOST_EVENTS:
            raise InputError(
                "des", f"the run passes {_MOST_EVENTS:,} events", "Simulate fewer cases or a shorter time."
            )
        self.left.setdefault(case.name, self.env.now)

    def _next_step(self, history: History, random: Random) -> Step:
        steps, weights = longest_match(self._choices, history)
        return random.choices(steps, cum_weights=weights)[0]

    def _awaited(self, history: History, since: float, random: Random) -> tuple[Step, float]:
        """The next step of an open case and when it is ready, given that it has not begun yet."""
        step: Step = ()
        for _ in range(_TRIES):
            if drawn := self._next_step(history, random):
                step, name = drawn, drawn[0][0]
                pool, delay = self._pool_of(name, random), self._delay(name, history, random)
                if (ready := self._after(name, pool, since, delay)) > self.env.now:
                    left = np.diff(self._clock(name, pool).clock(np.array([self.env.now, ready]))).item()
                    return step, self._after(name, pool, self.env.now, left * self.levers[name].wait)
        return step, self.env.now

    def _pool_of(self, name: str, random: Random) -> str:
        pools = self.model.activities[name].pools
        return next(iter(pools)) if len(pools) == 1 else random.choices(list(pools), list(pools.values()))[0]

    def _delay(self, name: str, history: History, random: Random) -> float:
        return longest_match(self.model.activities[name].delays, history[-2:]).draw(random)

    def _clock(self, name: str, pool: str) -> Weekly:
        return _ALWAYS if self.model.activities[name].delays_in_calendar_time else self.teams[pool].pool.pace

    def _after(self, name: str, pool: str, since: float, delay: float) -> float:
        return self._clock(name, pool).after(since, delay)

    def _times(self, mean: float) -> int:
        """A whole number with this mean."""
        return int(mean) + (mean % 1 > 0 and self._luck.random() < mean % 1)

    def _branch(self, case: _Case, history: History, names: tuple[str, ...], ready: float | None) -> Process:
        """Whether the case goes on, which it does not if it is rejected or cleared."""
        env = self.env
        for name in names:
            levers, pool = self.levers[name], self._pool_of(name, case.random)
            delay = self._delay(name, history, case.random) * levers.wait
            work = self.model.activities[name].duration.draw(case.random)
            for _ in range(self._times((1 - levers.skipped) * (levers.rework if name in case.done else 1))):
                ready = self._after(name, pool, env.now, delay) if ready is None else ready
                if ready > env.now:
                    yield env.timeout(ready - env.now)
                if case.name in self.cleared:
                    return False
                person, end, ready = None, env.now, None
                if not self._times(levers.automated):
                    if (begun := self.teams[pool].request(work * levers.duration, case.arrived, case.name)) is None:
                        self.rejections.setdefault(case.name, env.now)
                        return False
                    person, end = yield begun
                self.entered.setdefault(case.name, env.now)
                self._rows.append((case.name, name, person, pool, env.now, max(end, env.now)))
                if end > env.now:
                    yield env.timeout(end - env.now)
            case.done.add(name)
            history, ready = (*history, name), None
        return True
