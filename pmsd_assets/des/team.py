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
    """A pool in one run. It has numbered places, each of which does one task at a time.

    While three people are on duty, so are the places 0, 1 and 2. Part-timers take a place in turns.
    """

    def __init__(self, env: simpy.Environment, name: str, pool: Pool, random: Random) -> None:
        self.env = env
        self.name = name
        self.pool = pool
        self.random = random
        self.speed = 1.0
        self.efficiency = 1.0
        self.queue: list[Task] = []
        self._order = count()
        # An ordered set: the place that has been idle longest is first.
        self._idle: dict[int, None] = {}
        self._busy: set[int] = set()
        self._is_watching = False
        self._staff_factor = math.nan
        self._effect = parse(pool.service_factor) if pool.service_factor else None
        self.set_staff(1.0)

    def set_staff(self, factor: float) -> None:
        """Multiply the people on duty. For 2.5 people, 3 come, and each is away for a sixth of the time."""
        if factor == self._staff_factor:
            return
        self._staff_factor = factor
        usual = self.pool.staff
        wanted = np.round(np.multiply(usual.levels, factor), 3)
        one_while_open = np.sign(usual.levels)
        levels = np.maximum(np.ceil(wanted), one_while_open)
        self.staff = replace(usual, levels=tuple(levels.tolist()))
        self._presence = max(usual.total * factor / self.staff.total, _LEAST_PRESENCE) * self.pool.efficiency
        self._shifts: dict[int, Weekly] = {}
        self._days: dict[int, np.ndarray] = {}
        self._places = int(max(self.staff.levels))
        places = (place for place in (*self._idle, *range(self._places)) if place < self._places)
        self._idle = dict.fromkeys(place for place in places if place not in self._busy)
        self._dispatch()

    def request(self, work: float, arrived: float, case: str | None) -> simpy.Event | None:
        """Put a task into the queue.

        Args:
            work: Its length in hours.
            arrived: The hour at which its case arrived.
            case: The case's name; None for unlogged work.

        Returns:
            The task's `begun`; None if the queue is full.
        """
        begun = self.env.event()
        task = Task((self._rank(work, arrived), next(self._order)), work, begun, case)
        heapq.heappush(self.queue, task)
        self._dispatch()
        limit = self.pool.queue_limit
        if not begun.triggered and limit is not None and len(self.queue) > limit:
            self.queue = sorted(other for other in self.queue if other is not task)
            return None
        return begun

    def _rank(self, work: float, arrived: float) -> float:
        """The lowest is served first."""
        match self.pool.discipline:
            case "first_come":
                return self.env.now
            case "last_come":
                return -self.env.now
            case "oldest_case":
                return arrived
            case "shortest_task":
                return work
            case _:
                return self.random.random()

    def other_work(self, goes_on: Callable[[], bool], random: Random) -> Generator[simpy.Event, None, None]:
        """Unlogged tasks come at random while the pool is open."""
        pool = self.pool
        between = pool.other_task_hours * pool.staff.total / pool.other_hours
        while goes_on():
            next_task = pool.staff.after(self.env.now, random.expovariate(1) * between)
            yield self.env.timeout(next_task - self.env.now)
            self.request(random.expovariate(1) * pool.other_task_hours, self.env.now, None)

    def _shift(self, place: int) -> Weekly:
        """1 while the place is on duty, and else 0."""
        if place not in self._shifts:
            is_on_duty = np.array(self.staff.levels) > place
            changes = np.flatnonzero(np.diff(is_on_duty, prepend=~is_on_duty[0]))
            starts = np.take(self.staff.starts, changes).tolist()
            levels = is_on_duty[changes].astype(float).tolist()
            self._shifts[place] = Weekly(tuple(starts), tuple(levels), self.staff.closed)
        return self._shifts[place]

    def _person(self, place: int) -> str:
        """Who has the place now, such as "desk 1", or "desk 1-2" in its second turn of the day."""
        name = f"{self.name} {place + 1}"
        shift_hours = self.pool.shift_hours
        if not shift_hours:
            return name
        if place not in self._days:
            days_by_minutes = self._shift(place).minutes.reshape(7, -1)
            self._days[place] = np.cumsum(days_by_minutes, axis=1) / 60
        day, hour = divmod(self.env.now + _INSTANT, 24)
        hours_so_far = self._days[place][int(day % 7)]
        hours_today = float(hours_so_far[-1])
        if hours_today <= _WHOLE_SHIFT * shift_hours:
            return name
        # Today's hours on duty are shared evenly among a whole number of people.
        rounding = (day + place / 2) * _GOLDEN % 1
        turns = int(hours_today / shift_hours + rounding)
        share_passed = hours_so_far[int(hour * 60)] / hours_today
        turn = min(int(share_passed * turns), turns - 1)
        return f"{name}-{turn + 1}" if turn else name

    def _dispatch(self) -> None:
        """Begin as many of the waiting tasks as there are people for."""
        if not self.queue:
            return
        now = self.env.now
        pool = self.pool
        on_duty = self.staff.at(now + _INSTANT)
        while self.queue and on_duty and (self._idle or pool.unlimited):
            task = self.queue[0]
            work = task.work
            if task.case is not None:
                work *= self.speed * self._factor(on_duty)
            # Place 0 is on duty whenever anybody is, so nobody ends the task sooner.
            end = self._shift(0).after(now, work) if pool.pauses else now + work
            if pool.unlimited:
                person = None
                if pool.has_people:
                    person = self._person(self.random.randrange(int(on_duty)))
                heapq.heappop(self.queue).begun.succeed((person, end))
                continue
            place = self._able_place(on_duty, work, end)
            if place is None:
                # The lowest place has the longest shifts.
                place = min((idle for idle in self._idle if idle < on_duty), default=None)
                if place is None:
                    break
                end = self._shift(place).after(now, work)
            heapq.heappop(self.queue).begun.succeed((self._person(place), end))
            self._occupy(place, work, end, is_logged=task.case is not None)
        if self.queue and not self._is_watching:
            staff_changes = len(self.staff.levels) > 1 or self.staff.closed
            if staff_changes:
                self._is_watching = True
                self.env.process(self._watch_the_clock())

    def _able_place(self, on_duty: float, work: float, end: float) -> int | None:
        """The place that has been idle longest, of those whose shifts let the work be done by `end`."""
        for place in self._idle:
            if place >= on_duty:
                continue
            if not self.pool.pauses or self._shift(place).after(self.env.now, work) <= end + _INSTANT:
                return place
        return None

    def _occupy(self, place: int, work: float, end: float, is_logged: bool) -> None:
        """Keep the place busy until the task's end, and then for the time that its person spends on other things."""
        del self._idle[place]
        self._busy.add(place)
        pause = 0.0
        if self.pool.overhead_hours and is_logged:
            pause = self.random.expovariate(1) * self.pool.overhead_hours
        away = (work + pause) / (self.efficiency * self._presence) - work
        free_again = self._shift(place).after(end, away)
        self.env.timeout(free_again - self.env.now).callbacks.append(partial(self._release, place))

    def _factor(self, on_duty: float) -> float:
        """The pool's service factor for the task at the head of the queue."""
        if not self._effect:
            return 1.0
        inputs = {"queue": len(self.queue) - 1, "staff": on_duty}
        try:
            factor = float(evaluated(self._effect, lambda ref: inputs[ref.name]))
        except (ArithmeticError, ValueError):
            factor = math.nan
        if 0 <= factor < math.inf:
            return factor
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
