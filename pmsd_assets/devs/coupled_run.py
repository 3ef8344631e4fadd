"""The coupled model run with DEVS semantics on SimPy's clock."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import pandas as pd
import simpy

from pmsd_assets.config.des_settings import hours_of
from pmsd_assets.config.devs_settings import MEMORY_EFFECTS, DevsSettings
from pmsd_assets.devs.atomic_models import ENDING, EXTERNAL, Mined
from pmsd_assets.devs.mainstream import CommonestPath, MostPossible
from pmsd_assets.devs.moves import Chooser, Component, Move, Progress
from pmsd_assets.devs.sampling import RealSteps, Sampled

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


def components_of(model: Mined) -> list[Component]:
    groups = model.steps.groupby("document")["group"].first()
    names = model.states["document"].drop_duplicates()
    return [Component(model, own.tolist()) for _, own in names.groupby(names.map(groups).fillna(names), sort=False)]


@dataclass
class _Running:
    """A component in one case. `plan` is the move that it will make at `due` unless an input comes first."""

    chooser: Chooser
    progress: Progress
    due: float = math.inf
    plan: Move | None = None
    has_ended: bool = False


class Coordinator:
    """One case. A row has the trace's columns, and then the move's overlap."""

    def __init__(self, choosers: list[Chooser], settings: DevsSettings) -> None:
        self.settings, self.rows = settings, list[tuple]()
        self.running = [_Running(own, own.component.begun()) for own in choosers]

    def run(self, most_steps: float = math.inf) -> list[tuple]:
        env = simpy.Environment()
        env.run(env.process(self._process(env, most_steps)))
        return self.rows

    def _process(self, env: simpy.Environment, most_steps: float) -> Generator[simpy.Event, None, None]:
        """Times in the rows count from the case's start."""
        now, outside = 0.0, sorted((hours_of(own.at), own.value) for own in self.settings.inputs)
        for running in self.running:
            self._plan(running, now)
        while len(self.rows) < most_steps:
            then = min(*(running.due for running in self.running), outside[0][0] if outside else math.inf)
            if then == math.inf:
                return
            yield env.timeout(then - now)
            now, delivered = then, set[tuple[int, str]]()
            # SELECT': of those that are due together, the greatest membership goes first.
            for running in sorted(self._due(now), key=lambda own: -own.plan.possibility if own.plan else 0):
                if running.due == now and running.plan:
                    self._internal(running, running.plan, now, delivered)
            while outside and outside[0][0] <= now and not any(self._due(now)):
                self._send(outside.pop(0)[1], None, math.nan, now, delivered)

    def _due(self, now: float) -> Iterator[_Running]:
        return (running for running in self.running if running.due == now)

    def _internal(self, running: _Running, move: Move, now: float, delivered: set[tuple[int, str]]) -> None:
        """Among documents that share cases, the move may be one that the previous event governs."""
        last = running.progress.moves[-1].transition if running.progress.moves else None
        is_sent = last and last.activity in running.chooser.component.states[last.target].outputs
        sender = last.document if last and move.transition.kind == EXTERNAL else None
        output = last.activity if last and is_sent and last.document == move.transition.document else None
        self._take(running, move, now, move.possibility, sender, output)
        if last and is_sent:
            self._send(last.activity, last.document, move.possibility, now, delivered)

    def _send(
        self, value: str, sender: str | None, membership: float, now: float, delivered: set[tuple[int, str]]
    ) -> None:
        """A receiver takes one value from one sender at a time, and ignores what its state has no use for."""
        for number, receiver in enumerate(self.running):
            if sender in receiver.progress.states or receiver.has_ended or (number, value) in delivered:
                continue
            if move := receiver.chooser.choose(receiver.progress, value):
                delivered.add((number, value))
                self._take(receiver, move, now, membership if sender else move.possibility, sender, None)

    def _take(
        self, running: _Running, move: Move, now: float, membership: float, sender: str | None, output: str | None
    ) -> None:
        own, progress = move.transition, running.progress
        moved = own.document, own.kind, own.source, own.target, own.activity, own.input
        times = move.stage_hours, move.work_hours, move.overlap
        self.rows.append((now, *moved, sender, output, move.possibility, membership, *times))
        running.has_ended = own.kind == ENDING
        progress.enter(own.document, own.target, own.activity, move.stage_hours)
        progress.paths[own.document].append(own.transition)
        progress.moves.append(move)
        self._plan(running, now)

    def _plan(self, running: _Running, now: float) -> None:
        moves = running.progress.moves
        running.plan = None if running.has_ended else running.chooser.choose(running.progress, None)
        running.due = now + (moves[-1].stage_hours if moves else 0) if running.plan else math.inf


def mainstream(model: Mined, settings: DevsSettings, condition: str | None) -> pd.DataFrame:
    """Run the coupled model along the greatest possibilities.

    Args:
        model: The mined models.
        settings: The study's `devs` section.
        condition: A key of `MEMORY_EFFECTS` for the predictive method, or None to run without it.

    Returns:
        A row per transition, with times in hours from the start.
    """
    effects = MEMORY_EFFECTS.get(condition or "")
    choosers: list[Chooser] = [
        CommonestPath(own) if len(own.starts) > 1 else MostPossible(own, settings, effects)
        for own in components_of(model)
    ]
    rows = [row[:-1] for row in Coordinator(choosers, settings).run()]
    return pd.DataFrame(rows, columns=list(_TRACE_COLUMNS)).astype(_TRACE_COLUMNS)


class Sampler:
    """Samples cases, with the steps and the times that real cases had in the same states and at a like age."""

    def __init__(self, model: Mined, settings: DevsSettings) -> None:
        self.settings, self._steps = settings, list(map(RealSteps, components_of(model)))
        self._groups = {name: number for number, own in enumerate(self._steps) for name in own.component.starts}

    def log(self, condition: str | None, starts: pd.Series) -> pd.DataFrame:
        """Sample a case per start.

        Args:
            condition: As for `mainstream`.
            starts: The time at which each case begins.

        Returns:
            A row per event: `document`, `case`, `activity`, an empty `resource`, `start` and `end`.
        """
        effects = MEMORY_EFFECTS.get(condition or "")
        choosers: list[Chooser] = [Sampled(own, self.settings, effects) for own in self._steps]
        runs = (Coordinator(choosers, self.settings).run(_MOST_STEPS_A_CASE) for _ in range(len(starts)))
        columns = {"number": "int64"} | _TRACE_COLUMNS | {"overlap": "float64"}
        trace = pd.DataFrame([(n, *row) for n, rows in enumerate(runs) for row in rows], columns=list(columns))
        trace = trace.astype(columns).dropna(subset="activity")
        origin = starts.iloc[trace["number"]].set_axis(trace.index)
        times = {
            name: (origin + pd.to_timedelta((own * 3.6e6).round(), unit="ms")).dt.as_unit("us")
            for name, own in self._hours(trace).items()
        }
        log = trace[["document"]].assign(case="sim " + (trace["number"] + 1).astype("str"), activity=trace["activity"])
        return log.assign(resource=pd.Series(index=log.index, dtype="str"), **times).reset_index(drop=True)

    def _hours(self, trace: pd.DataFrame) -> pd.DataFrame:
        """The reverse of `sharing.in_turn`."""
        spans, latest = [], dict[tuple[int, int], float]()
        columns = (trace[c].tolist() for c in ("number", "document", "time", "stage_hours", "work_hours", "overlap"))
        for number, document, since, stage, work, overlap in zip(*columns, strict=True):
            key = number, self._groups[document]
            start = since - overlap * (since - latest.get(key, since)) if overlap else since + max(stage - work, 0)
            spans.append((start, since + stage if stage else min(start + work, since)))
            latest[key] = start
        return pd.DataFrame(spans, trace.index, ["start", "end"], float)
