"""Minimal regions of a transition system. A set of states is a bit mask.

In a region, all transitions with one label enter it, or all leave it, or none crosses its border.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_

from pmsd_assets.devs.transitions import Edge
from pmsd_assets.errors import InputError

# The source and the target, as masks, of each transition with one label.
Label = tuple[tuple[int, int], ...]
_MOST_CHECKS = 100_000_000


@dataclass(frozen=True)
class Regions:
    """`classes` are the sets of states that lie in the same regions before labels, and so have the same future.
    `labels` numbers each edge's label after splitting, from 1 within its activity.
    """

    minimal: list[list[int]]
    classes: list[list[int]]
    labels: dict[Edge, int]


def find_regions(edges: Sequence[Edge], states: int, group_size: int, place: str) -> Regions:
    """A region lies within one group of consecutive states. Labels are split until the forward closure holds:
    the regions before a label have no state in common but those in which it can happen.
    """
    groups = [((1 << min(first + group_size, states)) - (1 << first)) for first in range(0, states, group_size)]
    split: dict[tuple, list[Edge]] = {}
    for edge in edges:
        split.setdefault((edge[1], edge[0] // group_size), []).append(edge)
    labels, search = list(split.values()), _Search(place)
    while True:
        masks = [tuple((1 << source, 1 << target) for source, _, target in label) for label in labels]
        found, before, unclosed = set[int](), set[int](), []
        for group in groups:
            near = [label for label in masks if any((source | target) & group for source, target in label)]
            seeds = [[reduce(or_, (pair[side] for pair in label)) for label in near] for side in (0, 1)]
            around = {seed: search.around(seed, near, group) for seed in {*seeds[0], *seeds[1]} if seed & group == seed}
            found.update(*around.values())
            before.update(*(around.get(seed, ()) for seed in seeds[0]))
            # The whole system is a region too, though it tells nothing.
            whole = group if len(groups) == 1 else -1
            unclosed += [seed for seed in seeds[0] if seed in around and reduce(and_, around[seed], whole) != seed]
        if not unclosed:
            break
        labels = _split_to_fit(labels, _smallest_of_each(unclosed, groups))
    found.discard((1 << states) - 1)
    minimal = [
        region for region in sorted(found) if not any(other != region and other & region == other for other in found)
    ]
    classes: dict[tuple, list[int]] = {}
    for state in range(states):
        key = state and state // group_size + 1, *(region for region in before if region >> state & 1)
        classes.setdefault(key, []).append(state)
    numbers, counts = dict[Edge, int](), dict[str, int]()
    for label in sorted(labels):
        counts[label[0][1]] = counts.get(label[0][1], 0) + 1
        numbers |= dict.fromkeys(label, counts[label[0][1]])
    return Regions(
        [[s for s in range(states) if region >> s & 1] for region in minimal], list(classes.values()), numbers
    )


class _Search:
    def __init__(self, place: str) -> None:
        self.place, self.checks = place, 0

    def around(self, seed: int, labels: list[Label], group: int) -> list[int]:
        """The smallest regions that hold the seed, by adding what each broken label asks for."""
        regions: list[int] = []
        pending, met, size = [seed], {seed}, sum(map(len, labels))
        while pending:
            states = pending.pop()
            if any(region & states == region for region in regions):
                continue
            self.checks += size
            if self.checks > _MOST_CHECKS:
                remedy = "Lower devs.group_size, or devs.states.horizon."
                raise InputError(self.place, "there are too many ways to form regions", remedy)
            if (larger := _mended(states, labels)) is None:
                regions = [*(region for region in regions if region & states != states), states]
            else:
                new = [own for own in larger if own & group == own and own not in met]
                pending += new
                met.update(new)
        return regions


def _mended(states: int, labels: Iterable[Label]) -> list[int] | None:
    """None for a region; or else the one or two larger sets that a label leaves as a choice. No choice goes first."""
    choice = None
    for label in labels:
        inside = entering = leaving = other_sources = other_targets = 0
        for source, target in label:
            if source & states:
                inside, leaving = (1, leaving) if target & states else (inside, leaving | target)
            elif target & states:
                entering |= source
            else:
                other_sources, other_targets = other_sources | source, other_targets | target
        if (entering and leaving) or (inside and (entering or leaving)):
            return [states | entering | leaving]
        if not choice and other_sources and (entering or leaving):
            choice = [states | entering | leaving, states | (other_targets if entering else other_sources)]
    return choice


def _smallest_of_each(sets: list[int], groups: list[int]) -> Iterator[int]:
    for group in groups:
        if own := [states for states in sets if states & group]:
            yield min(own, key=lambda states: (states.bit_count(), states))


def _split_to_fit(labels: list[list[Edge]], sets: Iterable[int]) -> list[list[Edge]]:
    """Split the labels that keep these sets from being regions, by how their transitions cross."""
    for states in sets:
        parts: dict[tuple[int, int], list[Edge]] = {}
        for number, label in enumerate(labels):
            for edge in label:
                parts.setdefault((number, (states >> edge[2] & 1) - (states >> edge[0] & 1)), []).append(edge)
        labels = list(parts.values())
    return labels
