"""The transition system of a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from pmsd_assets.config.devs_settings import StateSettings
from pmsd_assets.errors import InputError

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
    """`events` are ordered by case and start. Every trace begins in the one start state, in either direction."""
    numbers: dict[tuple[str, ...] | None, int] = {None: 0}

    @cache
    def states_of(trace: tuple[str, ...]) -> list[int]:
        states = []
        for position in range(1, len(trace) + 1):
            states.append(numbers.setdefault(_state(trace, position, settings), len(numbers)))
            if len(numbers) > most:
                remedy = (
                    "Lower devs.states.horizon, take the view set, keep fewer activities, or raise devs.max_states."
                )
                raise InputError(place, f"the transition system has more than {most:,} states", remedy)
        return states

    activities = events["activity"].tolist()
    firsts = np.flatnonzero(events["case"] != events["case"].shift())
    bounds = zip(firsts.tolist(), [*firsts[1:].tolist(), len(events)], strict=True)
    target = np.concatenate([states_of(tuple(activities[first:stop])) for first, stop in bounds])
    source = np.roll(target, 1)
    source[firsts] = 0
    edges = events["start"].groupby([source, events["activity"], target]).agg(["min", "size"])
    frequencies = edges.sort_values("min", kind="stable")["size"].to_dict()
    order = _search_order(list(frequencies))
    rank, states = np.argsort(order), [state or () for state in numbers]
    renumbered = {(int(rank[s]), a, int(rank[t])): int(count) for (s, a, t), count in frequencies.items()}
    return TransitionSystem(
        [states[state] for state in order], dict(sorted(renumbered.items())), rank[source], rank[target]
    )


def _state(trace: tuple[str, ...], position: int, settings: StateSettings) -> tuple[str, ...]:
    horizon = settings.horizon or len(trace)
    is_past = settings.direction == "past"
    seen = trace[max(position - horizon, 0) : position] if is_past else trace[position : position + horizon]
    return seen if settings.view == "sequence" else tuple(sorted(seen if settings.view == "multiset" else set(seen)))


def _search_order(edges: Sequence[Edge]) -> list[int]:
    following: dict[int, list[int]] = {}
    for source, _, target in edges:
        following.setdefault(source, []).append(target)
    order, met = [0], {0}
    for state in order:
        new = [target for target in dict.fromkeys(following.get(state, ())) if target not in met]
        order += new
        met.update(new)
    return order
