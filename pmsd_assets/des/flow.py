"""Control flow: which activities run side by side, and what follows after each history."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import BEGIN, FINISH, Step, label

Trace = tuple[Step, ...]
Counts = dict[tuple[str, ...], Counter[Step]]
Flow = dict[tuple[str, ...], dict[Step, float]]
# A step of one case: for each branch, the positions of its events in the case.
Block = list[list[int]]
# The next step depends on at most this many steps before it.
LONGEST_HISTORY = 4
# A history of several steps predicts only if it was seen this often.
_FEWEST_SEEN = 20
# The chance of a step before any history has spoken for it.
_UNSEEN_CHANCE = 0.01
# Two activities can be parallel if they were neighbours this often.
_FEWEST_PAIRS = 10
# They are, if they overlap in this share of those times, or if their rarer order has this share.
_OVERLAP_SHARE = 0.3
_RARER_ORDER_SHARE = 0.25
# If more of its cases repeat an activity, both orders may come from a loop.
_REPEATED_SHARE = 0.05
# In events.
_WIDEST_BLOCK = 6


def parallel_pairs(events: pd.DataFrame) -> set[frozenset[str]]:
    """Activities that often overlap in time; or that come once in a case, and in either order.

    `events` are ordered by case and start.
    """
    follows = pd.DataFrame({"a": events["activity"].shift(), "b": events["activity"]})
    follows["overlaps"] = (events["start"] < events["end"].shift()) & (events["end"] > events["start"])
    follows = follows[(events["case"] == events["case"].shift()) & (follows["a"] != follows["b"])]
    seen = follows.groupby(["a", "b"])["overlaps"].agg(["size", "sum"])
    repeats_in_case = events.groupby(["activity", "case"]).size() > 1
    is_repeated = repeats_in_case.groupby("activity").mean() > _REPEATED_SHARE
    pairs = set()
    for (a, b), (forward, overlaps) in zip(seen.index, seen.to_numpy(), strict=True):
        backward = 0
        if (b, a) in seen.index:
            backward, backward_overlaps = seen.loc[(b, a)]
            overlaps += backward_overlaps
        together = forward + backward
        has_both_orders = min(forward, backward) >= _RARER_ORDER_SHARE * together
        may_loop = is_repeated[a] or is_repeated[b]
        often_overlap = overlaps >= _OVERLAP_SHARE * together
        if together >= _FEWEST_PAIRS and (often_overlap or (has_both_orders and not may_loop)):
            pairs.add(frozenset((a, b)))
    return pairs


def blocks(activities: Sequence[str], parallel: set[frozenset[str]]) -> Iterator[Block]:
    """A case's steps. If b and c are parallel, then a, b, c, d has the blocks [[0]], [[1], [2]] and [[3]].

    Args:
        activities: The case's activities, in order.
        parallel: The pairs of activities that run side by side.
    """
    first = 0
    while first < len(activities):
        stop = _end_of_block(activities, first, parallel)
        if stop == first + 1:
            yield [[first]]
        else:
            yield _branches(activities, range(first, stop), parallel)
        first = stop


def step_of_block(block: Block, activities: Sequence[str], first: int) -> Step:
    """With names for positions, for a case that begins at the row `first` of `activities`."""
    branches = []
    for branch in block:
        branches.append(tuple(activities[first + position] for position in branch))
    return tuple(branches)


def _end_of_block(activities: Sequence[str], first: int, parallel: set[frozenset[str]]) -> int:
    """A block ends where no parallel pair reaches across, and before an activity comes again."""
    member = first
    stop = first + 1
    while parallel and member < stop:
        for later in range(stop, min(first + _WIDEST_BLOCK, len(activities))):
            if activities[later] in activities[first:later]:
                break
            if frozenset((activities[member], activities[later])) in parallel:
                stop = later + 1
        member += 1
    return stop


def _branches(activities: Sequence[str], members: range, parallel: set[frozenset[str]]) -> Block:
    """Events that are not parallel share a branch."""
    in_sequence = nx.Graph()
    for a, b in product(members, members):
        if frozenset((activities[a], activities[b])) not in parallel:
            in_sequence.add_edge(a, b)
    branches = [sorted(branch) for branch in nx.connected_components(in_sequence)]
    return sorted(branches, key=lambda branch: activities[branch[0]])


def discover_flow(traces: Sequence[Trace]) -> Flow:
    """The next step's probabilities, by the labels of the steps before it.

    Args:
        traces: Each case's steps. Those of a finished case end in `FINISH`.
    """
    even = Counter(traces[0::2])
    odd = Counter(traces[1::2])
    depth = _best_depth(even, odd)
    # A history that only open cases had might never lead to an end.
    of_finished_cases = _counts(Counter(trace for trace in traces if trace[-1] == FINISH))
    flow = {}
    for history, seen in sorted(_counts(even + odd).items()):
        if len(history) == 1 or (len(history) <= depth and history in of_finished_cases):
            flow[history] = {step: count / seen.total() for step, count in sorted(seen.items())}
    return flow


def _best_depth(even: Counter[Trace], odd: Counter[Trace]) -> int:
    """The length of history at which each half of the cases best predicts the other."""
    from_even = _counts(even)
    from_odd = _counts(odd)
    depths = range(1, LONGEST_HISTORY + 1)
    scores = [_likelihood(from_even, odd, depth) + _likelihood(from_odd, even, depth) for depth in depths]
    return depths[int(np.argmax(scores))]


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
    totals = {history: seen.total() for history, seen in counts.items()}
    score = 0.0
    for trace, cases in traces.items():
        for history, step in _moves(trace):
            chance = _UNSEEN_CHANCE
            for length in range(1, min(depth, len(history)) + 1):
                known = history[-length:]
                fewest = _FEWEST_SEEN if length > 1 else 1
                if totals.get(known, 0) >= fewest:
                    chance = (counts[known][step] + chance) / (totals[known] + 1)
            score += cases * math.log(chance)
    return score


def without_dead_ends(flow: Flow) -> Flow:
    """The flow in which a case ends after any step from which the log shows no way to an end."""
    backwards = nx.DiGraph()
    backwards.add_node(FINISH)
    for history, steps in flow.items():
        if len(history) == 1:
            for step in steps:
                backwards.add_edge(label(step) if step else FINISH, history[0])
    can_finish = nx.descendants(backwards, FINISH)
    stuck = set(backwards) - can_finish - {FINISH, BEGIN}
    kept = {history: steps for history, steps in flow.items() if history[-1] not in stuck}
    return kept | {(name,): {FINISH: 1.0} for name in sorted(stuck)}
