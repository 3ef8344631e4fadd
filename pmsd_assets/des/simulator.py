"""The model run on SimPy. A run can be paused and changed, and then goes on with its queues as they are."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, combinations, count, product
from random import Random
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import simpy

from pmsd_assets.des.discovery import case_steps
from pmsd_assets.des.event_model import BEGIN, Model, Step, label
from pmsd_assets.des.flow import LONGEST_HISTORY, step_of_block
from pmsd_assets.des.holidays import closed_hours
from pmsd_assets.des.team import Team
from pmsd_assets.des.weekly import Weekly, moments, wall_hours
from pmsd_assets.errors import InputError

History = tuple[str, ...]
Process = Generator[simpy.Event, Any, Any]
Value = TypeVar("Value")
# A case that loops for longer ends there.
_MOST_STEPS_A_CASE = 10_000
# A run with more events is refused, before it fills the memory.
_MOST_EVENTS = 30_000_000
# An open case's next step is drawn this often, in search of one that would not have begun yet.
_TRIES = 50
# In hours: a time that rounding left this short of an edge counts as past it.
_NUDGE = 1e-9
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
        self.model = model
        self.start = start
        self.seed = seed
        self.env = simpy.Environment(self.hours(start))
        closed = closed_hours(model.holidays, start)
        self.teams = {
            name: Team(self.env, name, pool.closed_in(closed), Random(f"{seed} {name}"))
            for name, pool in model.pools.items()
        }
        self.arrival_factor = 1.0
        self.levers = {name: Levers() for name in model.activities}
        self.entered: dict[str, float] = {}
        self.left: dict[str, float] = {}
        self.cleared: set[str] = set()
        self.rejections: dict[str, float] = {}
        self._rows: list[tuple[str, str, str | None, str, float, float]] = []
        self._rate = replace(model.arrivals, closed=closed)
        # Levers draw from numbers of their own, which leaves those of the cases as they are.
        self._luck = Random(f"{seed} levers")
        self._cases_opened = 0
        self._demand_times = [self.hours(time) for time, _ in model.demand] or [0]
        self._demand_factors = [factor for _, factor in model.demand] or [1]
        self._past = pd.DataFrame()
        # By history: the next steps, and their cumulative probabilities.
        self._choices: dict[History, tuple[list[Step], list[float]]] = {}
        for history, steps in model.flow.items():
            self._choices[history] = (list(steps), list(accumulate(steps.values())))
        last_arrival = self.hours(until) if until else float("inf")
        arriving = self.env.process(self._arrivals(cases, last_arrival))
        for name, team in self.teams.items():
            if team.pool.other_hours:
                goes_on = partial(self._goes_on, arriving)
                self.env.process(team.other_work(goes_on, Random(f"{seed} other {name}")))

    def hours(self, moment: pd.Timestamp) -> float:
        """The moment on the run's clock, which counts from the Monday of the start's week."""
        return float(wall_hours(pd.DatetimeIndex([moment]), self.start)[0])

    def resume(self, events: pd.DataFrame) -> None:
        """Go on with the cases of these events, which all lie before the start."""
        events = events.sort_values(["case", "start", "end"], kind="stable", ignore_index=True)
        self._past = events
        activities = events["activity"].tolist()
        cases = events["case"].tolist()
        began = wall_hours(events["start"], self.start)
        ended = wall_hours(events["end"], self.start)
        resumed = []
        for first, blocks in case_steps(events, self._parallel_pairs()):
            done = [label(step_of_block(block, activities, first)) for block in blocks]
            known = [name for name in done if (name,) in self.model.flow]
            history = (BEGIN, *known)[-LONGEST_HISTORY:]
            size = sum(len(branch) for block in blocks for branch in block)
            waiting_since = ended[first : first + size].max()
            resumed.append((waiting_since, cases[first], began[first], history, set(done)))
        # The case that has waited longest is the first to join a queue.
        for waiting_since, name, arrived, history, seen in sorted(resumed):
            self.entered[name] = arrived
            case = _Case(name, arrived, Random(f"{self.seed} {name}"), seen)
            self._open_case(case, history, waiting_since)

    def _parallel_pairs(self) -> set[frozenset[str]]:
        """The activities that some step of the model has in different branches."""
        pairs: set[frozenset[str]] = set()
        for steps in self.model.flow.values():
            for step in steps:
                for one, other in combinations(step, 2):
                    if one != other:
                        pairs.update(frozenset(pair) for pair in product(one, other))
        return pairs

    def expected_arrivals(self, until: pd.Timestamp) -> float:
        """How many cases come on average from the start until then, with no `arrival_factor`."""
        end = self.hours(until)
        edges = np.append(np.arange(self.hours(self.start), end), end)
        usual_by_hour = np.diff(self._rate.clock(edges))
        demand_by_hour = np.interp(edges[1:], self._demand_times, self._demand_factors)
        return float(usual_by_hour @ demand_by_hour)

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
        """Run up to that moment; for None, until the last case is gone."""
        self.env.run(None if until is None else self.hours(until))
        return self

    def log(self) -> pd.DataFrame:
        """Every event begun so far, with its `pool` and whether its case is `finished`."""
        columns = ["case", "activity", "resource", "pool", "start", "end"]
        log = pd.DataFrame(self._rows, columns=columns).astype(dict.fromkeys(columns[:4], "str"))
        for time in ("start", "end"):
            log[time] = moments(log[time].to_numpy(), self.start)
        # An hour that summer time skips moves a start forward.
        log["end"] = np.maximum(log["start"], log["end"])
        if len(self._past):
            log = pd.concat([self._past.reindex(columns=columns).astype({"pool": "str"}), log])
        log = log.sort_values("start", kind="stable", ignore_index=True)
        return log.assign(finished=log["case"].isin(list(self.left)))

    def _arrivals(self, cases: int | None, until: float) -> Process:
        """A Poisson process: a case arrives whenever the rate has summed to an exponential draw."""
        random = Random(f"{self.seed} arrivals")
        rate = self._rate
        numbers = count(1) if cases is None else range(1, cases + 1)
        taken_names = set(self._past.get("case", ()))
        day = -1.0
        day_factor = 1.0
        for number in numbers:
            needed = random.expovariate(1)
            while needed > 0:
                now = self.env.now
                just_after = now + _NUDGE
                if just_after // 24 != day:
                    day = just_after // 24
                    day_factor = self._day_factor(day, random)
                # The rate may change at any pause, so an arrival is approached hour by hour.
                next_hour = just_after // 1 + 1
                steady_for = min(next_hour, rate.next_change(now)) - now
                per_hour = rate.at(just_after) * day_factor * self.arrival_factor
                if per_hour and needed / per_hour < steady_for:
                    wait = needed / per_hour
                    needed = 0
                else:
                    wait = steady_for
                    needed -= wait * per_hour
                if now + wait >= until:
                    return
                yield self.env.timeout(wait)
            name = f"sim {number}"
            while name in taken_names:
                name += "+"
            case = _Case(name, self.env.now, Random(f"{self.seed} {name}"), set())
            self._open_case(case, (BEGIN,))

    def _day_factor(self, day: float, random: Random) -> float:
        """The factor on one day's arrivals: the demand at its noon, times chance."""
        demand = float(np.interp(24 * day + 12, self._demand_times, self._demand_factors))
        variation = self.model.day_variation
        if not variation:
            return demand
        return random.gammavariate(variation**-2, variation**2) * demand

    def _goes_on(self, arriving: simpy.Process) -> bool:
        return arriving.is_alive or self._cases_opened > len(self.left)

    def _open_case(self, case: _Case, history: History, waiting_since: float | None = None) -> None:
        self._cases_opened += 1
        self.env.process(self._case(case, history, waiting_since))

    def _case(self, case: _Case, history: History, waiting_since: float | None) -> Process:
        """One case, step by step. A resumed one has been `waiting_since` the end of its last real event."""
        for _ in range(_MOST_STEPS_A_CASE):
            step = self._next_step(history, case.random)
            ready = None
            if waiting_since is not None:
                step, ready = self._awaited(history, waiting_since, case.random)
                waiting_since = None
            if not step:
                break
            if len(step) == 1:
                goes_on = yield from self._branch(case, history, step[0], ready)
            else:
                branches = [self.env.process(self._branch(case, history, branch, ready)) for branch in step]
                outcomes = yield self.env.all_of(branches)
                goes_on = all(outcomes.values())
            if not goes_on:
                break
            history = (*history, label(step))[-LONGEST_HISTORY:]
        if len(self._rows) > _MOST_EVENTS:
            remedy = "Simulate fewer cases or a shorter time."
            raise InputError("des", f"the run passes {_MOST_EVENTS:,} events", remedy)
        self.left.setdefault(case.name, self.env.now)

    def _next_step(self, history: History, random: Random) -> Step:
        steps, weights = longest_match(self._choices, history)
        return random.choices(steps, cum_weights=weights)[0]

    def _awaited(self, history: History, since: float, random: Random) -> tuple[Step, float]:
        """The next step of an open case and when it is ready, given that it has not begun yet."""
        now = self.env.now
        step: Step = ()
        for _ in range(_TRIES):
            drawn = self._next_step(history, random)
            if not drawn:
                continue
            step = drawn
            name = step[0][0]
            pace = self._pace(name, self._pool_of(name, random))
            ready = pace.after(since, self._delay(name, history, random))
            if ready > now:
                # A lever acts only on the part of the delay that is still ahead.
                delay_ahead = np.diff(pace.clock(np.array([now, ready]))).item()
                return step, pace.after(now, delay_ahead * self.levers[name].wait)
        return step, now

    def _pool_of(self, name: str, random: Random) -> str:
        shares = self.model.activities[name].pools
        if len(shares) == 1:
            return next(iter(shares))
        return random.choices(list(shares), list(shares.values()))[0]

    def _delay(self, name: str, history: History, random: Random) -> float:
        return longest_match(self.model.activities[name].delays, history[-2:]).draw(random)

    def _pace(self, name: str, pool: str) -> Weekly:
        """That at which an activity's delays pass."""
        if self.model.activities[name].delays_in_calendar_time:
            return _ALWAYS
        return self.teams[pool].pool.pace

    def _times(self, mean: float) -> int:
        """A whole number with this mean: for 1.25, three times in four it is 1, and else 2."""
        fraction = mean % 1
        if fraction > 0 and self._luck.random() < fraction:
            return int(mean) + 1
        return int(mean)

    def _branch(self, case: _Case, history: History, names: tuple[str, ...], ready: float | None) -> Process:
        """Do these activities in turn. Returns whether the case goes on, which a rejected or cleared one does not."""
        env = self.env
        for name in names:
            levers = self.levers[name]
            pool = self._pool_of(name, case.random)
            delay = self._delay(name, history, case.random) * levers.wait
            work = self.model.activities[name].duration.draw(case.random)
            mean_tasks = 1 - levers.skipped
            if name in case.done:
                mean_tasks *= levers.rework
            for _ in range(self._times(mean_tasks)):
                if ready is None:
                    ready = self._pace(name, pool).after(env.now, delay)
                if ready > env.now:
                    yield env.timeout(ready - env.now)
                ready = None
                if case.name in self.cleared:
                    return False
                if self._times(levers.automated):
                    person = None
                    end = env.now
                else:
                    begun = self.teams[pool].request(work * levers.duration, case.arrived, case.name)
                    if begun is None:
                        self.rejections.setdefault(case.name, env.now)
                        return False
                    person, end = yield begun
                now = env.now
                self.entered.setdefault(case.name, now)
                self._rows.append((case.name, name, person, pool, now, max(end, now)))
                if end > now:
                    yield env.timeout(end - now)
            case.done.add(name)
            history = (*history, name)
            ready = None
        return True
