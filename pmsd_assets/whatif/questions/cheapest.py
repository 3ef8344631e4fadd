"""Searching whole numbers for the cheapest that suffice, where more of any never does harm but always costs."""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

Moves = tuple[int, ...]
MOST_TRIALS = 150


class Trial(NamedTuple):
    """One plan's `cost`, and its `shortfall`: at most 0 suffices."""

    cost: float
    shortfall: float


def cheapest(
    try_out: Callable[[Moves], Trial], ranges: Sequence[range], move_costs: Sequence[float], count: int
) -> tuple[list[Moves], bool]:
    """Find the cheapest plans that suffice. A plan is a number from each range, such as the people in each pool.

    If a pool needs 3 people even when all others have their most, no plan that suffices gives it fewer. The search
    starts from these least numbers and goes upwards, always to the plan that could be the cheapest.

    Args:
        try_out: Judges one plan. It is called about `MOST_TRIALS` times at most.
        ranges: The numbers that each place may take.
        move_costs: What one more costs in each place.
        count: How many plans are wanted.

    Returns:
        The plans that suffice, the cheapest first; and whether none that was not tried can be cheaper than the first.
    """
    search = _Search(try_out, ranges, move_costs)
    if not search.suffices(search.most):
        return [], True
    least = tuple(search.least_in(place) for place in range(len(ranges)))
    search.climb_from(least)

    # The plans to try, with the lowest bound on the cost at the top.
    pending = [(search.cost_bound(least), least)]
    seen = {least}

    def may_be_beaten(moves: Moves) -> bool:
        if not pending:
            return False
        lowest_bound, _ = pending[0]
        return lowest_bound < search.tried[moves].cost

    while pending and len(search.tried) < MOST_TRIALS:
        plans = search.best(count)
        if len(plans) == count and not may_be_beaten(plans[-1]):
            break
        _, moves = heapq.heappop(pending)
        search.trial(moves)
        for larger in set(search.one_more(moves)) - seen:
            seen.add(larger)
            heapq.heappush(pending, (search.cost_bound(larger), larger))
    plans = search.best(count)
    return plans, not may_be_beaten(plans[0])


class _Search:
    """The plans that have been tried. The arguments are those of `cheapest`."""

    def __init__(self, try_out: Callable[[Moves], Trial], ranges: Sequence[range], move_costs: Sequence[float]) -> None:
        self.try_out = try_out
        self.ranges = ranges
        self.move_costs = move_costs
        self.most = tuple(numbers[-1] for numbers in ranges)
        self.tried: dict[Moves, Trial] = {}

    def trial(self, moves: Moves) -> Trial:
        if moves not in self.tried:
            self.tried[moves] = self.try_out(moves)
        return self.tried[moves]

    def suffices(self, moves: Moves) -> bool:
        return self.trial(moves).shortfall <= 0

    def best(self, count: int) -> list[Moves]:
        """The cheapest of the tried plans that suffice."""
        sufficient = [moves for moves in self.tried if self.suffices(moves)]
        return sorted(sufficient, key=lambda moves: self.tried[moves].cost)[:count]

    def one_more(self, moves: Moves) -> list[Moves]:
        """The plans that have one more in one place."""
        return [_with(moves, place, move + 1) for place, move in enumerate(moves) if move < self.most[place]]

    def least_in(self, place: int) -> int:
        """The least that suffices in one place while all others are at their most."""
        numbers = self.ranges[place]
        first = bisect_left(numbers, True, key=lambda move: self.suffices(_with(self.most, place, move)))
        return numbers[first]

    def cost_bound(self, moves: Moves) -> float:
        """A plan costs at least as much as the largest, less the price of the moves that it saves."""
        places = zip(self.move_costs, self.most, moves, strict=True)
        saved = sum(cost * (most - move) for cost, most, move in places)
        return self.trial(self.most).cost - saved

    def climb_from(self, moves: Moves) -> None:
        """Take the best single move again and again, so that a search that is cut short still has a good plan."""
        while len(self.tried) < MOST_TRIALS / 2:
            larger = self.one_more(moves)
            if not larger:
                return
            step = min(larger, key=self._badness)
            if self._badness(step) >= self._badness(moves) and self.suffices(moves):
                return
            moves = step

    def _badness(self, moves: Moves) -> tuple[float, float]:
        """The shortfall counts first, and then the cost."""
        trial = self.trial(moves)
        return max(trial.shortfall, 0), trial.cost


def _with(moves: Moves, place: int, move: int) -> Moves:
    return (*moves[:place], move, *moves[place + 1 :])
