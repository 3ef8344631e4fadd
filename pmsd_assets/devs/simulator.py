"""The coupled model run with DEVS semantics on SimPy's clock."""

import math
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from random import Random
from typing import Any

import numpy as np
import pandas as pd
import simpy

from pmsd_assets.config.des import hours_of
from pmsd_assets.config.devs import MEMORY_EFFECTS, DevsSettings
from pmsd_assets.devs.mining import EXTERNAL, Mined, possibility

_MOST_STEPS_A_CASE = 2000
_TRACE_COLUMNS = {
    "time": "float64",
    "document": "str",
    "kind": "str",
    "source": "str",
    "target": "str",
    "activity": "str",
}
_TRACE_COLUMNS |= {"input": "str", "sender": "str", "output": "str", "possibility": "float64", "membership": "float64"}
_TRACE_COLUMNS |= {"stage_hours": "float64", "work_hours": "float64"}


@dataclass(frozen=True)
class Atomic:
    """States and transitions are rows of their tables. `leaving` is by state and input; None is no input.
    `backward` holds the transitions between two states that mostly follow each other the other way round.
    """

    name: str
    start: str
    states: dict[str, Any]
    leaving: dict[tuple[str, str | None], list[Any]]
    histories: dict[tuple[int, ...], int]
    backward: frozenset[int]


def atomic_models(model: Mined) -> list[Atomic]:
    models = []
    for name, states in model.states.groupby("document", sort=False):
        leaving: dict[tuple[str, str | None], list[Any]] = {}
        transitions = model.transitions[model.transitions["document"] == name]
        between = transitions.groupby(["source", "target"])["frequency"].sum().to_dict()
        backward = set()
        for own in transitions.itertuples():
            if between.get((own.target, own.source), 0) > between.get((own.source, own.target), 0):
                backward.add(own.transition)
            leaving.setdefault((own.source, own.input if own.kind == EXTERNAL else None), []).append(own)
        runs = model.histories[model.histories["document"] == name]
        histories = dict(zip((tuple(run.tolist()) for run in runs["transitions"]), runs["frequency"], strict=True))
        by_name = {state.state: state for state in states.itertuples()}
        models.append(Atomic(name, states["state"].iloc[0], by_name, leaving, histories, frozenset(backward)))
    return models


@dataclass
class _Component:
    """`plan` is the internal transition that it will take at `due`, with its possibility."""

    model: Atomic
    state: str | None
    activity: str | None = None
    due: float = math.inf
    plan: tuple[Any, float] | None = None
    path: list[int] = field(default_factory=list)
    taken: Counter[int] = field(default_factory=Counter)


class Coordinator:
    """One case. With `random` it samples by frequency; without, it takes the greatest possibility."""

    def __init__(
        self, models: list[Atomic], settings: DevsSettings, condition: str | None, random: Random | None = None
    ) -> None:
        self.settings, self.effects, self.random = settings, MEMORY_EFFECTS.get(condition or ""), random
        self.components = [_Component(model, model.start) for model in models]
        self.rows: list[tuple] = []

    def process(self, env: simpy.Environment) -> Generator[simpy.Event, None, None]:
        """Times in the rows count from the case's start."""
        now, outside = 0.0, sorted((hours_of(own.at), own.value) for own in self.settings.inputs)
        for component in self.components:
            self._plan(component, now)
        while len(self.rows) < _MOST_STEPS_A_CASE or not self.random:
            then = min(*(component.due for component in self.components), outside[0][0] if outside else math.inf)
            if then == math.inf:
                return
            yield env.timeout(then - now)
            now, delivered = then, set[tuple[str, str]]()
            # SELECT': of those that are due together, the greatest membership goes first.
            for component in sorted(self._due(now), key=lambda own: -own.plan[1] if own.plan else 0):
                if component.due == now and component.plan:
                    self._internal(component, *component.plan, now, delivered)
            while outside and outside[0][0] <= now and not any(self._due(now)):
                self._send(outside.pop(0)[1], None, math.nan, now, delivered)

    def _due(self, now: float) -> Iterator[_Component]:
        return (component for component in self.components if component.due == now)

    def _internal(
        self, component: _Component, transition: Any, mu: float, now: float, delivered: set[tuple[str, str]]
    ) -> None:
        state = component.model.states[transition.source]
        output = component.activity if component.activity in state.outputs else None
        self._take(component, transition, mu, now, output=output, membership=mu)
        if output:
            self._send(output, component.model.name, mu, now, delivered)

    def _send(
        self, value: str, sender: str | None, membership: float, now: float, delivered: set[tuple[str, str]]
    ) -> None:
        """A receiver takes one value from one sender at a time, and ignores what its state has no use for."""
        for receiver in (own for own in self.components if own.model.name != sender):
            if (receiver.model.name, value) not in delivered and (choice := self._choose(receiver, value)):
                delivered.add((receiver.model.name, value))
                self._take(receiver, *choice, now, sender=sender, membership=membership if sender else choice[1])

    def _take(
        self,
        component: _Component,
        transition: Any,
        mu: float,
        now: float,
        membership: float,
        sender: str | None = None,
        output: str | None = None,
    ) -> None:
        target = component.model.states.get(transition.target)
        moved = transition.kind, transition.source, transition.target, transition.activity, transition.input
        hours = target.stage_hours if target else math.nan, transition.work_hours
        self.rows.append((now, component.model.name, *moved, sender, output, mu, membership, *hours))
        component.state, component.activity = target and target.state, transition.activity
        component.path.append(transition.transition)
        component.taken[transition.transition] += 1
        self._plan(component, now)

    def _plan(self, component: _Component, now: float) -> None:
        component.plan = self._choose(component, None)
        component.due = (
            now + component.model.states[component.state].time_advance
            if component.plan and component.state
            else math.inf
        )

    def _choose(self, component: _Component, value: str | None) -> tuple[Any, float] | None:
        options = component.model.leaving.get((component.state or "", value), [])
        if not self.random:
            usable = [own for own in options if component.taken[own.transition] < self.settings.max_repeats]
            if self.settings.mainstream == "frequency":
                return max(((own, own.possibility) for own in usable), key=lambda pair: pair[0].frequency, default=None)
            # Equation 4.8 drops the sign, so the rare way back is as possible as the usual way there.
            usable = [own for own in usable if own.transition not in component.model.backward] or usable
            ranked = zip(usable, self._predicted(component, usable, [own.possibility for own in usable]), strict=True)
            return max(ranked, key=lambda pair: (pair[1], pair[0].frequency), default=None)
        total = sum(own.chance for own in options)
        if not options or (value and self.random.random() >= total):
            return None
        weights = [own.chance / total for own in options]
        (chosen,) = self.random.choices(options, self._predicted(component, options, weights))
        return chosen, chosen.possibility

    def _predicted(self, component: _Component, options: list[Any], present: list[float]) -> list[float]:
        """Equation 6.6. F_i counts the cases that took a transition after the same last i transitions."""
        depths = range(1, min(self.settings.prediction.depth, len(component.path)) + 1)
        if not (self.effects and depths):
            return present
        remembered = [0.0] * len(options)
        for depth in depths:
            counts = [component.model.histories.get((*component.path[-depth:], own.transition), 0) for own in options]
            total = sum(counts) or 1
            values = [count / total if self.random else possibility(count, 0) for count in counts]
            remembered = [before + value / len(depths) for before, value in zip(remembered, values, strict=True)]
        return [self.effects[0] * past + self.effects[1] * now for past, now in zip(remembered, present, strict=True)]


def mainstream(model: Mined, settings: DevsSettings, condition: str | None) -> pd.DataFrame:
    """Run the coupled model along the greatest possibilities.

    Args:
        model: The mined models.
        settings: The study's `devs` section.
        condition: A key of `MEMORY_EFFECTS` for the predictive method, or None to run without it.

    Returns:
        A row per transition, with times in hours from the start.
    """
    env, coordinator = simpy.Environment(), Coordinator(atomic_models(model), settings, condition)
    env.run(env.process(coordinator.process(env)))
    return pd.DataFrame(coordinator.rows, columns=list(_TRACE_COLUMNS)).astype(_TRACE_COLUMNS)


def sampled_log(model: Mined, settings: DevsSettings, condition: str | None, starts: pd.Series) -> pd.DataFrame:
    """Sample a case per start. An event ends with its stage, and takes its transition's mean work.

    Args:
        model: The mined models.
        settings: The study's `devs` section, with the seed.
        condition: As for `mainstream`.
        starts: The time at which each case begins.

    Returns:
        A row per event: `document`, `case`, `activity`, an empty `resource`, `start` and `end`.
    """
    models, rows = atomic_models(model), list[tuple]()
    for number in range(len(starts)):
        env, coordinator = (
            simpy.Environment(),
            Coordinator(models, settings, condition, Random(f"{settings.seed} {number}")),
        )
        env.run(env.process(coordinator.process(env)))
        rows += [(number, *row) for row in coordinator.rows]
    trace = (
        pd.DataFrame(rows, columns=["number", *_TRACE_COLUMNS])
        .astype(_TRACE_COLUMNS | {"number": "int64"})
        .dropna(subset="activity")
    )
    end = trace["time"] + trace["stage_hours"]
    hours = {"start": end - np.minimum(trace["work_hours"], trace["stage_hours"]), "end": end}
    origin = starts.iloc[trace["number"]].set_axis(trace.index)
    times = {
        name: (origin + pd.to_timedelta((own * 3.6e6).round(), unit="ms")).dt.as_unit("us")
        for name, own in hours.items()
    }
    log = trace[["document"]].assign(case="sim " + (trace["number"] + 1).astype("str"), activity=trace["activity"])
    return log.assign(resource=pd.Series(index=log.index, dtype="str"), **times).reset_index(drop=True)
