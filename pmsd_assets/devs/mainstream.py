"""The moves of the mainstream: the one run that stands for the usual case."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.devs_settings import DevsSettings
from pmsd_assets.devs.atomic_models import EXTERNAL, possibility
from pmsd_assets.devs.moves import Component, Effects, Move, Progress, awaited_inputs

# So many of the commonest paths are tried.
_CANDIDATES = 20


class MostPossible:
    """The mainstream of a single document."""

    def __init__(self, component: Component, settings: DevsSettings, effects: Effects) -> None:
        self.component = component
        self.settings = settings
        self.effects = effects
        # The transitions by their source and the input that they need, if any.
        self._leaving: dict[tuple[str, str | None], list[Any]] = {}
        self._between = Counter[tuple[str, str]]()
        for transition in component.transitions.values():
            needed = transition.input if transition.kind == EXTERNAL else None
            self._leaving.setdefault((transition.source, needed), []).append(transition)
            self._between[transition.source, transition.target] += transition.frequency

    def choose(self, progress: Progress, value: str | None) -> Move | None:
        (document,) = progress.states
        options = self._leaving.get((progress.states[document], value), [])
        path = progress.paths[document]
        usable = [option for option in options if path.count(option.transition) < self.settings.max_repeats]
        if not usable:
            return None
        if self.settings.mainstream == "frequency":
            best = max(usable, key=lambda option: option.frequency)
            return self.component.crisp(best, best.possibility)
        # Equation 4.8 drops the sign, so the rare way back is as possible as the usual way there.
        usable = [option for option in usable if not self._is_way_back(option)] or usable
        possibilities = self._possibilities(usable, progress)
        # Of those that are as possible, the more frequent wins.
        chosen = max(range(len(usable)), key=lambda number: (possibilities[number], usable[number].frequency))
        return self.component.crisp(usable[chosen], possibilities[chosen])

    def _is_way_back(self, transition: Any) -> bool:
        forward = self._between[transition.source, transition.target]
        backward = self._between[transition.target, transition.source]
        return backward > forward

    def _possibilities(self, options: list[Any], progress: Progress) -> np.ndarray:
        """Each option's own; with a memory, mixed with that after the case's last transitions."""
        present = np.array([option.possibility for option in options])
        remembered = []
        for counts in self.component.remembered(options, progress, self.settings.prediction.depth):
            remembered.append([possibility(count, 0) for count in counts])
        if not (self.effects and remembered):
            return present
        weight_of_past, weight_of_present = self.effects
        return weight_of_past * np.mean(remembered, axis=0) + weight_of_present * present


class _Step(NamedTuple):
    """One of a real case. The number of a transition that the model lacks is negative."""

    document: str
    transition: int
    awaited: str | None


class CommonestPath:
    """The mainstream of documents that share cases, which is the path of a real case.

    The candidates are the commonest of the paths that pass through the most documents. The one wins that most
    cases follow, whatever they do in between.
    """

    def __init__(self, component: Component) -> None:
        self.component = component
        paths = _path_counts(component.steps)
        documents_passed = {path: len({step.document for step in path}) for path in paths}
        most_documents = max(documents_passed.values(), default=0)
        widest = [path for path, _ in paths.most_common() if documents_passed[path] == most_documents]
        traces = Counter[tuple[str, ...]]()
        for path, cases in paths.items():
            traces[self._activities(path)] += cases
        self._path = max(widest[:_CANDIDATES], key=lambda path: following(traces, self._activities(path)), default=())

    def _activities(self, path: tuple[_Step, ...]) -> tuple[str, ...]:
        return tuple(self.component.transitions[step.document, step.transition].activity for step in path)

    def choose(self, progress: Progress, value: str | None) -> Move | None:
        if len(progress.moves) >= len(self._path):
            return None if value else self.component.ending(progress)
        step = self._path[len(progress.moves)]
        if value != step.awaited:
            return None
        transition = self.component.transitions[step.document, step.transition]
        return self.component.crisp(transition, transition.possibility)


def _path_counts(steps: pd.DataFrame) -> Counter[tuple[_Step, ...]]:
    """How many cases took each path, of those that the model has all transitions of."""
    all_steps = map(_Step, steps["document"].tolist(), steps["transition"].tolist(), awaited_inputs(steps))
    path_of_case: dict[str, list[_Step]] = {}
    for case, step in zip(steps["case"].tolist(), all_steps, strict=True):
        path_of_case.setdefault(case, []).append(step)
    counts = Counter[tuple[_Step, ...]]()
    for path in path_of_case.values():
        if all(step.transition >= 0 for step in path):
            counts[tuple(path)] += 1
    return counts


def following(traces: Counter[tuple[str, ...]], activities: Sequence[str]) -> float:
    """The share of the cases that pass through these activities in this order, whatever they do in between.

    Args:
        traces: How many cases have each sequence of activities.
        activities: Such as a and c, which the trace a, b, c follows. With none, the share is NaN.
    """
    if not activities:
        return np.nan

    def follows(trace: tuple[str, ...]) -> bool:
        # Each search goes on from where the one before stopped.
        remaining = iter(trace)
        return all(activity in remaining for activity in activities)

    followers = sum(cases for trace, cases in traces.items() if follows(trace))
    return followers / traces.total()
