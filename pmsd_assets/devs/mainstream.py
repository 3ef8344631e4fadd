"""The moves of the mainstream."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmsd_assets.config.devs_settings import DevsSettings
from pmsd_assets.devs.atomic_models import EXTERNAL, possibility
from pmsd_assets.devs.moves import Component, Effects, Move, Progress, awaited_inputs

# So many of the commonest paths are tried.
_CANDIDATES = 20


class MostPossible:
    """The mainstream of a single document."""

    def __init__(self, component: Component, settings: DevsSettings, effects: Effects) -> None:
        self.component, self.settings, self.effects = component, settings, effects
        self._leaving: dict[tuple[str, str | None], list[Any]] = {}
        self._between = Counter[tuple[str, str]]()
        for own in component.transitions.values():
            self._leaving.setdefault((own.source, own.input if own.kind == EXTERNAL else None), []).append(own)
            self._between[own.source, own.target] += own.frequency

    def choose(self, progress: Progress, value: str | None) -> Move | None:
        ((name, state),), between = progress.states.items(), self._between
        options = self._leaving.get((state, value), [])
        usable = [own for own in options if progress.paths[name].count(own.transition) < self.settings.max_repeats]
        if not usable:
            return None
        if self.settings.mainstream == "frequency":
            best = max(usable, key=lambda own: own.frequency)
            return self.component.crisp(best, best.possibility)
        # Equation 4.8 drops the sign, so the rare way back is as possible as the usual way there.
        usable = [own for own in usable if between[own.target, own.source] <= between[own.source, own.target]] or usable
        ranks = np.array([own.possibility for own in usable])
        counts = list(self.component.remembered(usable, progress, self.settings.prediction.depth))
        if self.effects and counts:
            past = np.mean([[possibility(count, 0) for count in own] for own in counts], axis=0)
            ranks = self.effects[0] * past + self.effects[1] * ranks
        return self.component.crisp(*max(zip(usable, ranks, strict=True), key=lambda own: (own[1], own[0].frequency)))


class CommonestPath:
    """The mainstream of documents that share cases: a real case's path through as many of them as any.

    Of the commonest such paths, it is the one that most cases follow, whatever they do in between.
    """

    def __init__(self, component: Component) -> None:
        self.component, steps = component, component.steps
        paths: dict[str, list[tuple]] = {}
        for case, *step in zip(
            *(steps[c].tolist() for c in ("case", "document", "transition")), awaited_inputs(steps), strict=True
        ):
            paths.setdefault(case, []).append(tuple(step))
        whole = Counter(tuple(path) for path in paths.values() if all(step[1] >= 0 for step in path))
        spread = {path: len({step[0] for step in path}) for path in whole}
        widest = max(spread.values(), default=0)
        candidates = [path for path, _ in whole.most_common() if spread[path] == widest][:_CANDIDATES]
        traces = Counter[tuple[str, ...]]()
        for path, cases in whole.items():
            traces[self._activities(path)] += cases
        self._path = max(candidates, key=lambda path: following(traces, self._activities(path)), default=())

    def _activities(self, path: tuple) -> tuple[str, ...]:
        return tuple(self.component.transitions[step[:2]].activity for step in path)

    def choose(self, progress: Progress, value: str | None) -> Move | None:
        if len(progress.moves) >= len(self._path):
            return None if value else self.component.ending(progress)
        document, number, awaited = self._path[len(progress.moves)]
        transition = self.component.transitions[document, number]
        return self.component.crisp(transition, transition.possibility) if value == awaited else None


def following(traces: Counter[tuple[str, ...]], activities: Sequence[str]) -> float:
    """The share of the cases that pass through these activities in this order, whatever they do in between."""

    def follows(trace: tuple[str, ...]) -> bool:
        remaining = iter(trace)
        return all(activity in remaining for activity in activities)

    return sum(count for trace, count in traces.items() if follows(trace)) / traces.total() if activities else np.nan
