"""Control flow: which activities run side by side, and what follows after each history."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import BEGIN, FINISH, Step, label

Trace = tuple[Step, ...]
Counts = dict[tuple[str, ...], Counter[Step]]
LONGEST_HISTORY = 4
_FEWEST_SEEN, _FEWEST_PAIRS, _WIDEST_BLOCK = 20, 10, 6
_OVERLAP_SHARE, _RARER_ORDER_SHARE, _REPEATED_SHARE = 0.3, 0.25, 0.05


def parallel_pairs(events: pd.DataFrame) -> set[frozenset[str]]:
    """Activities that often overlap in time; or that come once in a case, and in either order.

    `events` are ordered by case and start.
    """
    follows = pd.DataFrame({"a": events["activity"].shift(), "b": events["activity"]})
    follows["overlaps"] = (events["start"] < events["end"].shift()) & (events["end"] > events["start"])
    follows = follows[(events["case"] == events["case"].shift()) & (follows["a"] != follows["b"])]
    seen = follows.groupby(["a", "b"])["overlaps"].agg(["size", "sum"])
    repeated = (events.groupby(["activity", "case"]).size() > 1).groupby("activity").mean() > _REPEATED_SHARE
    pairs = set()
    for (a, b), (count, overlaps) in zip(seen.index, seen.to_numpy(), strict=True):
        back, back_overlaps = seen.loc[(b, a)] if (b, a) in seen.index else (0, 0)
        either_order = min(count, back) >= _RARER_ORDER_SHARE * (count + back) and not (repeated[a] or repeated[b])
        if count + back >= _FEWEST_PAIRS and (
            either_order or overlaps + back_overlaps >= _OVERLAP_SHARE * (count + back)
        ):
            pairs.add(frozenset((a, b)))
    return pairs


def blocks(activities: Sequence[str], parallel: set[frozenset[str]]) -> Iterator[list[list[int]]]:
    """A case's steps, each as branches of positions. A block ends where no parallel pair reaches across."""
    first = 0
    while first < len(activities):
        member, stop = first, first + 1
        while parallel and member < stop:
            for later in range(stop, min(first + _WIDEST_BLOCK, len(activities))):
                if activities[later] in activities[first:later]:
                    break
                if frozenset((activities[member], activities[later])) in parallel:
                    stop = later + 1
            member += 1
        yield [[first]] if stop == first + 1 else _branches(activities, range(first, stop), parallel)
        first = stop


def _branches(activities: Sequence[str], members: range, parallel: set[frozenset[str]]) -> list[list[int]]:
    in_sequence = nx.Graph(
        (a, b) for a in members for b in members if frozenset((activities[a], activities[b])) not in parallel
    )
    return sorted(map(sorted, nx.connected_components(in_sequence)), key=lambda branch: activities[branch[0]])


def discover_flow(traces: Sequence[Trace]) -> dict[tuple[str, ...], dict[Step, float]]:
    """A finished case's trace ends in FINISH. The history is as long as best predicts the other half of the cases."""
    halves = [Counter(traces[half::2]) for half in (0, 1)]
    counts = [_counts(half) for half in halves]
    scores = [
        _likelihood(counts[0], halves[1], depth) + _likelihood(counts[1], halves[0], depth)
        for depth in range(1, LONGEST_HISTORY + 1)
    ]
    depth = int(np.argmax(scores)) + 1
    # A history that only open cases had might never lead to an end.
    finished = _counts(Counter(trace for trace in traces if trace[-1] == FINISH))
    return {
        history: {step: count / seen.total() for step, count in sorted(seen.items())}
        for history, seen in sorted(_counts(halves[0] + halves[1]).items())
        if len(history) == 1 or (len(history) <= depth and history in finished)
    }


def _moves(trace: Trace) -> Iterator[tuple[tuple[str, ...], Step]]:
    history: tuple[str, ...] = (BEGIN,)
    for step in trace:
        yield history, step
        history = (*history, label(step))[-LONGEST_HISTORY:]


def _counts(traces: Counter[Trace]) -> Counts:
    counts: Counts = defaultdict(Counter)
    for trace, cases in traces.items():
        for history, step in _moves(trace):
            for length in range(1, len(history) + 1):
                counts[history[-length:]][step] += cases
    return dict(counts)


def _likelihood(counts: Counts, traces: Counter[Trace], depth: int) -> float:
    """Each history is smoothed by the next shorter one, so that an unseen step costs a finite amount."""
    totals, score = {history: seen.total() for history, seen in counts.items()}, 0.0
    for trace, cases in traces.items():
        for history, step in _moves(trace):
            chance = 0.01
            for known in (history[-length:] for length in range(1, min(depth, len(history)) + 1)):
                if totals.get(known, 0) >= (_FEWEST_SEEN if len(known) > 1 else 1):
                    chance = (counts[known][step] + chance) / (totals[known] + 1)
            score += cases * math.log(chance)
    return score


def without_dead_ends(flow: dict[tuple[str, ...], dict[Step, float]]) -> dict[tuple[str, ...], dict[Step, float]]:
    """A step after which only open cases were seen, or none that ever finished, ends the case."""
    graph = nx.DiGraph(
        (label(step) if step else FINISH, history[0])
        for history, steps in flow.items()
        if len(history) == 1
        for step in steps
    )
    graph.add_node(FINISH)
    stuck = set(graph) - nx.descendants(graph, FINISH) - {FINISH, BEGIN}
    kept = {history: steps for history, steps in flow.items() if history[-1] not in stuck}
    return kept | {(name,): {FINISH: 1.0} for name in sorted(stuck)}
