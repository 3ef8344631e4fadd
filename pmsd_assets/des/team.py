"""A pool at work: its people, their shifts, and the queue before them."""

import heapq
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from random import Random

import numpy as np
import simpy

from pmsd_assets.des.event_model import Pool
from pmsd_assets.des.weekly import Weekly
from pmsd_assets.equations.evaluation import evaluated
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError

# A task does not begin in the last instant of a shift.
_INSTANT = 1e-6
# Its multiples spread evenly between 0 and 1, so rounding by them leaves no bias.
_GOLDEN = 0.618034
# One person has a place all day unless it is on duty for this many shifts.
_WHOLE_SHIFT = 1.1
# With no staff at all, a run would never end.
_LEAST_PRESENCE = 0.01


@dataclass(order=True)
class Task:
    """`begun` fires with the person's name and the time at which the work ends. Unlogged work has no `case`."""

    rank: tuple[float, int]
    work: float = field(compare=False)
    begun: simpy.Event = field(compare=False)
    case: str | None = field(compare=False)


class Team:
    """Place n is on duty while at least n are, and has one task at a time. Part-timers take a place in turns."""

    def __init__(self, env: simpy.Environment, name: str, pool: Pool, random: Random) -> None:
        self.env, self.name, self.pool, self.random = env, name, pool, random
        self.speed = self.efficiency = 1.0
        self.queue: list[Task] = []
        self._order, self._idle, self._busy = count(), dict[int, None](), set[int]()
        self._is_watching, self._staff_factor = False, math.nan
        self._effect = parse(pool.service_factor) if pool.service_factor else None
        self.set_staff(1.0)

    def set_staff(self, factor: float) -> None:
        """Where that gives a fraction of a person, a whole one comes, and all are away for a part of the time."""
        if factor == self._staff_factor:
            return
        usual, self._staff_factor = self.pool.staff, factor
        levels = np.maximum(np.ceil(np.round(np.multiply(usual.levels, factor), 3)), np.sign(usual.levels))
        self.staff = replace(usual, levels=tuple(levels.tolist()))
        self._presence = max(usual.total * factor / self.staff.total, _LEAST_PRESENCE) * self.pool.efficiency
        self._shifts: dict[int, Weekly] = {}
        self._days: dict[int, np.ndarray] = {}
        self._places = int(max(self.staff.levels))
        places = (place for place in (*self._idle, *range(self._places)) if place < self._places)
        self._idle = dict.fromkeys(place for place in places if place not in self._busy)
        self._dispatch()

    def request(self, work: float, arrived: float, case: str | None) -> simpy.Event | None:
        """None if the queue is full."""
        now, begun = self.env.now, self.env.event()
        ranks = {"first_come": now, "last_come": -now, "oldest_case": arrived, "shortest_task": work}
        rank = ranks[self.pool.discipline] if self.pool.discipline in ranks else self.random.random()
        heapq.heappush(self.queue, task := Task((rank, next(self._order)), work, begun, case))
        self._dispatch()
        if not begun.triggered and self.pool.queue_limit is not None and len(self.queue) > self.pool.queue_limit:
            self.queue = sorted(other for other in self.queue if other is not task)
            return None
        return begun

    def other_work(self, goes_on: Callable[[], bool], random: Random) -> Generator[simpy.Event, None, None]:
        """Unlogged tasks come at random while the pool is open."""
        pool = self.pool
        between = pool.other_task_hours * pool.staff.total / pool.other_hours
        while goes_on():
            yield self.env.timeout(pool.staff.after(self.env.now, random.expovariate(1) * between) - self.env.now)
            self.request(random.expovariate(1) * pool.other_task_hours, self.env.now, None)

    def _shift(self, place: int) -> Weekly:
        if place not in self._shifts:
            is_on_duty = np.array(self.staff.levels) > place
            changes = np.flatnonzero(np.diff(is_on_duty, prepend=~is_on_duty[0]))
            starts, levels = np.take(self.staff.starts, changes).tolist(), (is_on_duty[changes] * 1.0).tolist()
            self._shifts[place] = Weekly(tuple(starts), tuple(levels), self.staff.closed)
        return self._shifts[place]

    def _person(self, place: int) -> str:
        """Who has the place now. Its hours on duty today are shared evenly."""
        turn, (day, hour) = 0, divmod(self.env.now + _INSTANT, 24)
        if self.pool.shift_hours:
            if place not in self._days:
                self._days[place] = np.cumsum(self._shift(place).minutes.reshape(7, -1), axis=1) / 60
            passed = self._days[place][int(day % 7)]
            if (hours := float(passed[-1])) > _WHOLE_SHIFT * self.pool.shift_hours:
                turns = int(hours / self.pool.shift_hours + (day + place / 2) * _GOLDEN % 1)
                turn = min(int(passed[int(hour * 60)] / hours * turns), turns - 1)
        return f"{self.name} {place + 1}" + f"-{turn + 1}" * bool(turn)

    def _dispatch(self) -> None:
        if not self.queue:
            return
        now, pool = self.env.now, self.pool
        on_duty = self.staff.at(now + _INSTANT)
        while self.queue and on_duty and (self._idle or pool.unlimited):
            is_logged = self.queue[0].case is not None
            work = self.queue[0].work * (self.speed * self._factor(on_duty) if is_logged else 1)
            end = self._shift(0).after(now, work) if pool.pauses else now + work
            if pool.unlimited:
                person = self._person(self.random.randrange(int(on_duty))) if pool.has_people else None
                heapq.heappop(self.queue).begun.succeed((person, end))
                continue
            # Whoever has been idle longest, of those whose shifts do not hold the task up.
            present = (place for place in self._idle if place < on_duty)
            able = (p for p in present if not pool.pauses or self._shift(p).after(now, work) <= end + _INSTANT)
            if (place := next(able, None)) is None:
                place = min((p for p in self._idle if p < on_duty), default=None)
                if place is None:
                    break
                end = self._shift(place).after(now, work)
            heapq.heappop(self.queue).begun.succeed((self._person(place), end))
            del self._idle[place]
            self._busy.add(place)
            pause = self.random.expovariate(1) * pool.overhead_hours if pool.overhead_hours and is_logged else 0.0
            away = (work + pause) / (self.efficiency * self._presence) - work
            self.env.timeout(self._shift(place).after(end, away) - now).callbacks.append(partial(self._release, place))
        if self.queue and not self._is_watching and (len(self.staff.levels) > 1 or self.staff.closed):
            self._is_watching = True
            self.env.process(self._watch_the_clock())

    def _factor(self, on_duty: float) -> float:
        if not self._effect:
            return 1.0
        inputs = {"queue": len(self.queue) - 1, "staff": on_duty}
        try:
            if 0 <= (factor := float(evaluated(self._effect, lambda ref: inputs[ref.name]))) < float("inf"):
                return factor
        except (ArithmeticError, ValueError):
            pass
        cause = f"it is negative or has no value with a queue of {len(self.queue) - 1}"
        raise InputError(f"des.pools.{self.name}.service_factor", cause, "Bound it, as in max(0.5, ...).")

    def _release(self, place: int, _: simpy.Event) -> None:
        self._busy.remove(place)
        if place < self._places:
            self._idle[place] = None
        self._dispatch()

    def _watch_the_clock(self) -> Generator[simpy.Event, None, None]:
        while self.queue:
            yield self.env.timeout(self.staff.next_change(self.env.now) - self.env.now)
            self._dispatch()
        self._is_watching = False
