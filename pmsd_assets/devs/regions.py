"""Minimal regions of a transition system. A set of states is a bit mask: 0b101 holds the states 0 and 2.

In a region, all transitions with one label enter it, or all leave it, or none crosses its border.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

from pmsd_assets.devs.transitions import Edge
from pmsd_assets.errors import InputError

# The source and the target, as masks, of each transition with one label.
Label = tuple[tuple[int, int], ...]
# The search gives up after it has looked at this many transitions.
_MOST_CHECKS = 100_000_000
# As a mask, it has every bit set.
_EVERY_STATE = -1


@dataclass(frozen=True)
class Regions:
    """What the regions say of a transition system.

    Attributes:
        minimal: The states of each region that holds no smaller one.
        classes: The sets of states that lie in the same regions before labels, and so have the same future.
        labels: The number of each edge's label after splitting, from 1 within its activity.
    """

    minimal: list[list[int]]
    classes: list[list[int]]
    labels: dict[Edge, int]


class _Found(NamedTuple):
    """The regions under one way of labelling the edges.

    Attributes:
        regions: The smallest around the sources, or the targets, of each label.
        before: Those around the sources.
        unclosed: The sources of each label whose regions have other states in common too.
    """

    regions: set[int]
    before: set[int]
    unclosed: list[int]


def find_regions(edges: Sequence[Edge], states: int, group_size: int, place: str) -> Regions:
    """Find the regions, and split labels until the forward closure holds.

    It holds when the regions before a label have no state in common but those in which the label can happen.

    Args:
        edges: The transition system.
        states: Its number of states.
        group_size: A region lies within one group of this many consecutive states.
        place: Where in the study to point, if the search takes too long.
    """
    groups = [_mask_of_range(first, min(first + group_size, states)) for first in range(0, states, group_size)]
    by_activity_and_group: dict[tuple[str, int], list[Edge]] = {}
    for edge in edges:
        source, activity, _ = edge
        by_activity_and_group.setdefault((activity, source // group_size), []).append(edge)
    labels = list(by_activity_and_group.values())
    search = _Search(place)
    found = _regions_under(labels, groups, search)
    while found.unclosed:
        labels = _split_to_fit(labels, _smallest_of_each(found.unclosed, groups))
        found = _regions_under(labels, groups, search)

    minimal = _minimal(found.regions - {_mask_of_range(0, states)})
    return Regions(
        minimal=[_members(region, states) for region in minimal],
        classes=_classes(found.before, states, group_size),
        labels=_label_numbers(labels),
    )


def _mask_of_range(first: int, stop: int) -> int:
    return (1 << stop) - (1 << first)


def _members(region: int, states: int) -> list[int]:
    return [state for state in range(states) if region >> state & 1]


def _as_masks(label: list[Edge]) -> Label:
    return tuple((1 << source, 1 << target) for source, _, target in label)


def _touches(label: Label, group: int) -> bool:
    return any((source | target) & group for source, target in label)


def _sources(label: Label) -> int:
    return reduce(or_, (source for source, _ in label))


def _targets(label: Label) -> int:
    return reduce(or_, (target for _, target in label))


def _regions_under(labels: list[list[Edge]], groups: list[int], search: "_Search") -> _Found:
    masks = [_as_masks(label) for label in labels]
    found = _Found(set(), set(), [])
    for group in groups:
        near = [label for label in masks if _touches(label, group)]
        sources = [_sources(label) for label in near]
        targets = [_targets(label) for label in near]
        around = {}
        for seed in {*sources, *targets}:
            if seed & group == seed:
                around[seed] = search.around(seed, near, group)
                found.regions.update(around[seed])
        # The whole system is a region too, though it tells nothing.
        whole = group if len(groups) == 1 else _EVERY_STATE
        for seed in sources:
            if seed in around:
                found.before.update(around[seed])
                in_common = reduce(and_, around[seed], whole)
                if in_common != seed:
                    found.unclosed.append(seed)
    return found


def _minimal(regions: set[int]) -> list[int]:
    def holds_another(region: int) -> bool:
        return any(other != region and other & region == other for other in regions)

    return [region for region in sorted(regions) if not holds_another(region)]


def _classes(regions: set[int], states: int, group_size: int) -> list[list[int]]:
    """The states of one group that lie in the same regions. The start is a class of its own."""
    classes: dict[tuple, list[int]] = {}
    for state in range(states):
        is_start = state == 0
        lies_in = tuple(region for region in regions if region >> state & 1)
        classes.setdefault((is_start, state // group_size, lies_in), []).append(state)
    return list(classes.values())


def _label_numbers(labels: list[list[Edge]]) -> dict[Edge, int]:
    numbers: dict[Edge, int] = {}
    labels_so_far = Counter[str]()
    for label in sorted(labels):
        _, activity, _ = label[0]
        labels_so_far[activity] += 1
        numbers |= dict.fromkeys(label, labels_so_far[activity])
    return numbers


class _Search:
    def __init__(self, place: str) -> None:
        self.place = place
        self.checks = 0

    def around(self, seed: int, labels: list[Label], group: int) -> list[int]:
        """The smallest regions that hold the seed, by adding what each broken label asks for."""
        regions: list[int] = []
        pending = [seed]
        met = {seed}
        transitions = sum(map(len, labels))
        while pending:
            states = pending.pop()
            if any(region & states == region for region in regions):
                continue
            self.checks += transitions
            if self.checks > _MOST_CHECKS:
                remedy = "Lower devs.group_size, or devs.states.horizon."
                raise InputError(self.place, "there are too many ways to form regions", remedy)
            larger = _mended(states, labels)
            if larger is None:
                # A region takes the place of those that hold it.
                regions = [region for region in regions if region & states != states]
                regions.append(states)
            else:
                new = [own for own in larger if own & group == own and own not in met]
                pending += new
                met.update(new)
        return regions


def _mended(states: int, labels: Iterable[Label]) -> list[int] | None:
    """The larger sets to try if a label crosses the border of these states unevenly; None if they are a region.

    A label that can be mended in only one way goes first, since the search then need not branch.
    """
    choice = None
    for label in labels:
        has_one_inside = False
        # The far ends of the transitions that cross the border, and both ends of those that stay outside.
        entering_from = leaving_to = outside_sources = outside_targets = 0
        for source, target in label:
            if source & states:
                if target & states:
                    has_one_inside = True
                else:
                    leaving_to |= target
            elif target & states:
                entering_from |= source
            else:
                outside_sources |= source
                outside_targets |= target
        if not (entering_from or leaving_to):
            continue
        if has_one_inside or (entering_from and leaving_to):
            # They cannot all cross the same way, so none may cross.
            return [states | entering_from | leaving_to]
        if outside_sources and not choice:
            none_crosses = states | entering_from | leaving_to
            all_cross = states | (outside_targets if entering_from else outside_sources)
            choice = [none_crosses, all_cross]
    return choice


def _smallest_of_each(sets: list[int], groups: list[int]) -> Iterator[int]:
    for group in groups:
        in_group = [states for states in sets if states & group]
        if in_group:
            yield min(in_group, key=lambda states: (states.bit_count(), states))


def _split_to_fit(labels: list[list[Edge]], sets: Iterable[int]) -> list[list[Edge]]:
    """Split the labels that keep these sets from being regions, by how their transitions cross."""
    for states in sets:
        parts: dict[tuple[int, int], list[Edge]] = {}
        for number, label in enumerate(labels):
            for edge in label:
                source, _, target = edge
                # 1 if it enters, -1 if it leaves, and else 0.
                crossing = (states >> target & 1) - (states >> source & 1)
                parts.setdefault((number, crossing), []).append(edge)
        labels = list(parts.values())
    return labels
