"""The transition system of a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.config.devs_settings import StateSettings
from pmsd_assets.errors import InputError

# The source state, the activity and the target state.
Edge = tuple[int, str, int]


@dataclass(frozen=True)
class TransitionSystem:
    """State 0 is the start, and the others are numbered as a search from it meets them, the earliest first.

    `source` and `target` hold the states before and after each event.
    """

    states: list[tuple[str, ...]]
    frequencies: dict[Edge, int]
    source: np.ndarray
    target: np.ndarray

    def name(self, state: int) -> str:
        return f"[{', '.join(self.states[state])}]" if state else "start"


def transition_system(events: pd.DataFrame, settings: StateSettings, most: int, place: str) -> TransitionSystem:
    """The states that the cases pass through. Every trace begins in the one start state, in either direction.

    Args:
        events: Ordered by case and start.
        settings: What of a trace makes a state.
        most: A system with more states is refused.
        place: Where in the study that refusal points.
    """
    numbers: dict[tuple[str, ...] | None, int] = {None: 0}

    @cache
    def states_of(trace: tuple[str, ...]) -> list[int]:
        states = []
        for position in range(1, len(trace) + 1):
            state = _state(trace, position, settings)
            states.append(numbers.setdefault(state, len(numbers)))
            if len(numbers) > most:
                remedy = (
                    "Lower devs.states.horizon, take the view set, keep fewer activities, or raise devs.max_states."
                )
                raise InputError(place, f"the transition system has more than {most:,} states", remedy)
        return states

    activities = events["activity"].tolist()
    firsts = np.flatnonzero(events["case"] != events["case"].shift())
    bounds = pairwise([*firsts.tolist(), len(events)])
    target = np.concatenate([states_of(tuple(activities[first:stop])) for first, stop in bounds])
    source = np.roll(target, 1)
    source[firsts] = 0
    edges = events["start"].groupby([source, events["activity"], target]).agg(["min", "size"])
    frequencies = edges.sort_values("min", kind="stable")["size"].to_dict()

    order = _search_order(list(frequencies))
    new_number = np.argsort(order)
    renumbered = {}
    for (before, activity, after), count in frequencies.items():
        edge = (int(new_number[before]), activity, int(new_number[after]))
        renumbered[edge] = int(count)
    states = [state or () for state in numbers]
    return TransitionSystem(
        states=[states[old_number] for old_number in order],
        frequencies=dict(sorted(renumbered.items())),
        source=new_number[source],
        target=new_number[target],
    )


def _state(trace: tuple[str, ...], position: int, settings: StateSettings) -> tuple[str, ...]:
    """The state of a case that has done this many of its activities."""
    horizon = settings.horizon or len(trace)
    if settings.direction == "past":
        seen = trace[max(position - horizon, 0) : position]
    else:
        seen = trace[position : position + horizon]
    if settings.view == "sequence":
        return seen
    if settings.view == "multiset":
        return tuple(sorted(seen))
    return tuple(sorted(set(seen)))


def _search_order(edges: Sequence[Edge]) -> list[int]:
    """The states, breadth first from the start."""
    following: dict[int, list[int]] = {}
    for source, _, target in edges:
        following.setdefault(source, []).append(target)
    order = [0]
    met = {0}
    for state in order:
        new = [target for target in dict.fromkeys(following.get(state, ())) if target not in met]
        order += new
        met.update(new)
    return order
