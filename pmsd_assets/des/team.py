"""A pool at work: its people, their shifts, and the queue before them."""

import heapq
from collections.abc import Generator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from random import Random

import numpy as np
import simpy

from pmsd_assets.des.model import Pool
from pmsd_assets.des.overrides import scaled_staff
from pmsd_assets.des.weekly import Weekly
from pmsd_assets.equations.engine import compiled
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError

# A task does not begin in the last instant of a shift.
_INSTANT = 1e-6


@dataclass(order=True)
class Task:
    """`begun` fires with the person's name and the time at which the work ends."""

    rank: tuple[float, int]
    work: float = field(compare=False)
    begun: simpy.Event = field(compare=False)


class Team:
    """Person n is on duty while at least n are. Work pauses outside their shifts, and they do one task at a time."""

    def __init__(self, env: simpy.Environment, name: str, pool: Pool, random: Random) -> None:
        self.env, self.name, self.pool, self.random = env, name, pool, random
        self.speed = self.efficiency = 1.0
        self.queue: list[Task] = []
        self._order, self._idle, self._busy = count(), dict[int, None](), set[int]()
        self._is_watching = False
        self._inputs = {"queue": [0.0], "staff": [0.0]}
        self._effect = compiled(parse(pool.service_factor), self._inputs) if pool.service_factor else None
        self.set_staff(1.0)

    def set_staff(self, factor: float) -> None:
        self.staff = scaled_staff(self.pool.staff, factor)
        self._shifts: dict[int, Weekly] = {}
        people = range(int(max(self.staff.levels)))
        self._idle = dict.fromkeys(
            person for person in (*self._idle, *people) if person in people and person not in self._busy
        )
        self._dispatch()

    def request(self, work: float, arrived: float) -> simpy.Event | None:
        """None if the queue is full."""
        now, begun = self.env.now, self.env.event()
        ranks = {"first_come": now, "last_come": -now, "oldest_case": arrived, "shortest_task": work}
        rank = ranks[self.pool.discipline] if self.pool.discipline in ranks else self.random.random()
        heapq.heappush(self.queue, task := Task((rank, next(self._order)), work, begun))
        self._dispatch()
        if not begun.triggered and self.pool.queue_limit is not None and len(self.queue) > self.pool.queue_limit:
            self.queue = sorted(other for other in self.queue if other is not task)
            return None
        return begun

    def _shift(self, person: int) -> Weekly:
        if person not in self._shifts:
            self._shifts[person] = Weekly(self.staff.starts, tuple((np.array(self.staff.levels) > person) * 1.0))
        return self._shifts[person]

    def _dispatch(self) -> None:
        now = self.env.now
        on_duty = self.staff.at(now + _INSTANT)
        while self.queue and on_duty and (self._idle or self.pool.unlimited):
            work = self.queue[0].work * self.speed * self._factor(on_duty)
            end = self._shift(0).after(now, work)
            if self.pool.unlimited:
                heapq.heappop(self.queue).begun.succeed((None, end))
                continue
            # Whoever has been idle longest, of those whose shifts do not hold the task up.
            able = (p for p in self._idle if p < on_duty and self._shift(p).after(now, work) <= end + _INSTANT)
            if (person := next(able, None)) is None:
                person = min((p for p in self._idle if p < on_duty), default=None)
                if person is None:
                    break
                end = self._shift(person).after(now, work)
            heapq.heappop(self.queue).begun.succeed((f"{self.name} {person + 1}", end))
            del self._idle[person]
            self._busy.add(person)
            back = self._shift(person).after(end, work * (1 / self.efficiency - 1))
            self.env.timeout(back - now).callbacks.append(partial(self._release, person))
        if self.queue and not self._is_watching and (len(self.staff.levels) > 1):
            self._is_watching = True
            self.env.process(self._watch_the_clock())

    def _factor(self, on_duty: float) -> float:
        if not self._effect:
            return 1.0
        self._inputs["queue"][0], self._inputs["staff"][0] = len(self.queue) - 1, on_duty
        try:
            if 0 <= (factor := float(self._effect(0))) < float("inf"):
                return factor
        except (ArithmeticError, ValueError):
            pass
        cause = f"it is negative or has no value with a queue of {len(self.queue) - 1}"
        raise InputError(f"des.pools.{self.name}.service_factor", cause, "Bound it, as in max(0.5, ...).")

    def _release(self, person: int, _: simpy.Event) -> None:
        self._busy.remove(person)
        if person < max(self.staff.levels):
            self._idle[person] = None
        self._dispatch()

    def _watch_the_clock(self) -> Generator[simpy.Event, None, None]:
        while self.queue:
            yield self.env.timeout(self.staff.next_change(self.env.now) - self.env.now)
            self._dispatch()
        self._is_watching = False
