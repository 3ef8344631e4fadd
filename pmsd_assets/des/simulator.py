"""The model run on SimPy. A run can be paused and changed, and then goes on with its queues as they are."""

from collections.abc import Generator, Mapping
from itertools import accumulate, count
from random import Random
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import simpy

from pmsd_assets.des.discovery import case_steps
from pmsd_assets.des.flow import LONGEST_HISTORY
from pmsd_assets.des.model import BEGIN, Model, Step, label
from pmsd_assets.des.team import Team
from pmsd_assets.des.weekly import moments, wall_hours
from pmsd_assets.errors import InputError

History = tuple[str, ...]
Process = Generator[simpy.Event, Any, Any]
Value = TypeVar("Value")
_MOST_STEPS_A_CASE, _MOST_EVENTS, _TRIES = 10_000, 30_000_000, 50


def longest_match(known: Mapping[History, Value], history: History) -> Value:
    return next(known[own] for first in range(len(history) + 1) if (own := history[first:]) in known)


class Simulation:
    """One run of a discrete-event model on SimPy, whose clock is in hours.

    Between calls of `run`, `arrival_factor`, `duration_factors` and each team's `speed`, `efficiency` and staff
    may be changed.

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
        self.teams = {name: Team(self.env, name, pool, Random(f"{seed} {name}")) for name, pool in model.pools.items()}
        self.arrival_factor, self.duration_factors = 1.0, dict.fromkeys(model.activities, 1.0)
        self.rejections: dict[str, float] = {}
        self._rows: list[tuple[str, str, str | None, str, float, float]] = []
        self._finished: set[str] = set()
        self._past = pd.DataFrame()
        self._choices = {
            history: (list(steps), list(accumulate(steps.values()))) for history, steps in model.flow.items()
        }
        self.env.process(self._arrivals(cases, self.hours(until) if until else float("inf")))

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
            resumed.append((last, cases[first], began[first], (BEGIN, *known)[-LONGEST_HISTORY:]))
        for last, case, arrived, history in sorted(resumed):
            self.env.process(self._case(case, arrived, history, last))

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
        return log.assign(finished=log["case"].isin(self._finished))

    def _arrivals(self, cases: int | None, until: float) -> Process:
        random, rate, variation = Random(f"{self.seed} arrivals"), self.model.arrivals, self.model.day_variation
        numbers = count(1) if cases is None else range(1, cases + 1)
        day, factor, taken = -1.0, 1.0, set(self._past.get("case", ()))
        for number in numbers:
            needed = random.expovariate(1)
            while needed > 0:
                now = self.env.now
                if (today := (now + 1e-9) // 24) != day:
                    day, factor = today, random.gammavariate(variation**-2, variation**2) if variation else 1.0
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
            self.env.process(self._case(name, self.env.now, (BEGIN,)))

    def _case(self, case: str, arrived: float, history: History, waiting_since: float | None = None) -> Process:
        """Each case has random numbers of its own, so a change to the model meets the same cases."""
        random = Random(f"{self.seed} {case}")
        for _ in range(_MOST_STEPS_A_CASE):
            step, ready = self._next_step(history, random), None
            if waiting_since is not None:
                step, ready, waiting_since = *self._awaited(history, waiting_since, random), None
            branches = [self._branch(case, arrived, history, branch, random, ready) for branch in step]
            if len(branches) > 1:
                accepted = all((yield self.env.all_of(list(map(self.env.process, branches)))).values())
            else:
                accepted = bool(branches) and (yield from branches[0])
            if not accepted:
                break
            history = (*history, label(step))[-LONGEST_HISTORY:]
        if len(self._rows) > _MOST_EVENTS:
            raise InputError(
                "des", f"the run passes {_MOST_EVENTS:,} events", "Simulate fewer cases or a shorter time."
            )
        self._finished.add(case)

    def _next_step(self, history: History, random: Random) -> Step:
        steps, weights = longest_match(self._choices, history)
        return random.choices(steps, cum_weights=weights)[0]

    def _awaited(self, history: History, since: float, random: Random) -> tuple[Step, float]:
        """The next step of an open case and when it is ready, given that it has not begun yet."""
        step: Step = ()
        for _ in range(_TRIES):
            if drawn := self._next_step(history, random):
                step, name = drawn, drawn[0][0]
                ready = self._after_delay(name, self._pool_of(name, random), history, since, random)
                if ready > self.env.now:
                    return step, ready
        return step, self.env.now

    def _pool_of(self, name: str, random: Random) -> str:
        pools = self.model.activities[name].pools
        return next(iter(pools)) if len(pools) == 1 else random.choices(list(pools), list(pools.values()))[0]

    def _after_delay(self, name: str, pool: str, history: History, since: float, random: Random) -> float:
        activity = self.model.activities[name]
        delay = longest_match(activity.delays, history[-2:]).draw(random)
        return since + delay if activity.delays_in_calendar_time else self.model.pools[pool].pace.after(since, delay)

    def _branch(
        self, case: str, arrived: float, history: History, names: tuple[str, ...], random: Random, ready: float | None
    ) -> Process:
        """Whether the case got through without being rejected."""
        env = self.env
        for name in names:
            pool = self._pool_of(name, random)
            ready = self._after_delay(name, pool, history, env.now, random) if ready is None else ready
            if ready > env.now:
                yield env.timeout(ready - env.now)
            work = self.model.activities[name].duration.draw(random) * self.duration_factors[name]
            if (begun := self.teams[pool].request(work, arrived)) is None:
                self.rejections.setdefault(case, env.now)
                return False
            person, end = yield begun
            self._rows.append((case, name, person, pool, env.now, end))
            yield env.timeout(end - env.now)
            history, ready = (*history, name), None
        return True
