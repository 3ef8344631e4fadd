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

# A sampled case that loops for longer ends there.
_MOST_STEPS_A_CASE = 2000
_HOUR_MILLISECONDS = 3.6e6
_TRACE_COLUMNS = {
    "time": "float64",
    "document": "str",
    "kind": "str",
    "source": "str",
    "target": "str",
    "activity": "str",
    "input": "str",
    "sender": "str",
    "output": "str",
    "possibility": "float64",
    "membership": "float64",
    "stage_hours": "float64",
    "work_hours": "float64",
}
# What has been delivered at one moment: each receiver's number, with the value.
Delivered = set[tuple[int, str]]


def components_of(model: Mined) -> list[Component]:
    """One for each group of documents that share cases."""
    group_of_document = model.steps.groupby("document")["group"].first()
    documents = model.states["document"].drop_duplicates()
    groups = documents.map(group_of_document).fillna(documents)
    return [Component(model, members.tolist()) for _, members in documents.groupby(groups, sort=False)]


@dataclass
class _Running:
    """A component in one case. `plan` is the move that it will make at `due` unless an input comes first."""

    chooser: Chooser
    progress: Progress
    due: float = math.inf
    plan: Move | None = None
    has_ended: bool = False


def _planned_possibility(running: _Running) -> float:
    return running.plan.possibility if running.plan else 0


class Coordinator:
    """One case. A row has the trace's columns, and then the move's overlap."""

    def __init__(self, choosers: list[Chooser], settings: DevsSettings) -> None:
        self.settings = settings
        self.rows: list[tuple] = []
        self.running = [_Running(own, own.component.begun()) for own in choosers]

    def run(self, most_steps: float = math.inf) -> list[tuple]:
        env = simpy.Environment()
        env.run(env.process(self._process(env, most_steps)))
        return self.rows

    def _process(self, env: simpy.Environment, most_steps: float) -> Generator[simpy.Event, None, None]:
        """Times in the rows count from the case's start."""
        now = 0.0
        outside = sorted((hours_of(own.at), own.value) for own in self.settings.inputs)
        for running in self.running:
            self._plan(running, now)
        while len(self.rows) < most_steps:
            next_input = outside[0][0] if outside else math.inf
            then = min(next_input, *(running.due for running in self.running))
            if then == math.inf:
                return
            yield env.timeout(then - now)
            now = then
            delivered: Delivered = set()
            # SELECT': of those that are due together, the greatest membership goes first.
            for running in sorted(self._due(now), key=_planned_possibility, reverse=True):
                # An input from one that went before may have changed the plan.
                if running.due == now and running.plan:
                    self._internal(running, running.plan, now, delivered)
            while outside and outside[0][0] <= now and not any(self._due(now)):
                _, value = outside.pop(0)
                self._send(value, None, math.nan, now, delivered)

    def _due(self, now: float) -> Iterator[_Running]:
        return (running for running in self.running if running.due == now)

    def _internal(self, running: _Running, move: Move, now: float, delivered: Delivered) -> None:
        """Make the planned move. Leaving a state sends the activity that entered it, if that is an output."""
        if not running.progress.moves:
            self._take(running, move, now, move.possibility, sender=None, output=None)
            return
        last = running.progress.moves[-1].transition
        is_sent = last.activity in running.chooser.component.states[last.target].outputs
        # Among documents that share cases, the move may be one that the previous event governs.
        sender = last.document if move.transition.kind == EXTERNAL else None
        output = None
        if is_sent and last.document == move.transition.document:
            output = last.activity
        self._take(running, move, now, move.possibility, sender, output)
        if is_sent:
            self._send(last.activity, last.document, move.possibility, now, delivered)

    def _send(self, value: str, sender: str | None, membership: float, now: float, delivered: Delivered) -> None:
        """A receiver takes one value from one sender at a time, and ignores what its state has no use for."""
        for number, receiver in enumerate(self.running):
            is_the_sender = sender in receiver.progress.states
            if is_the_sender or receiver.has_ended or (number, value) in delivered:
                continue
            move = receiver.chooser.choose(receiver.progress, value)
            if move:
                delivered.add((number, value))
                coupling = membership if sender else move.possibility
                self._take(receiver, move, now, coupling, sender, output=None)

    def _take(
        self, running: _Running, move: Move, now: float, membership: float, sender: str | None, output: str | None
    ) -> None:
        """Record a move, make it, and plan the next."""
        taken = move.transition
        row = (
            now,
            taken.document,
            taken.kind,
            taken.source,
            taken.target,
            taken.activity,
            taken.input,
            sender,
            output,
            move.possibility,
            membership,
            move.stage_hours,
            move.work_hours,
            move.overlap,
        )
        self.rows.append(row)
        running.has_ended = taken.kind == ENDING
        progress = running.progress
        progress.enter(taken.document, taken.target, taken.activity, move.stage_hours)
        progress.paths[taken.document].append(taken.transition)
        progress.moves.append(move)
        self._plan(running, now)

    def _plan(self, running: _Running, now: float) -> None:
        """Choose the move that needs no input. It is due when the present stage is over."""
        moves = running.progress.moves
        running.plan = None if running.has_ended else running.chooser.choose(running.progress, None)
        if not running.plan:
            running.due = math.inf
        elif moves:
            running.due = now + moves[-1].stage_hours
        else:
            running.due = now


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
    choosers: list[Chooser] = []
    for component in components_of(model):
        if len(component.starts) > 1:
            choosers.append(CommonestPath(component))
        else:
            choosers.append(MostPossible(component, settings, effects))
    # The mainstream has no overlaps, which are the rows' last column.
    rows = [row[:-1] for row in Coordinator(choosers, settings).run()]
    return pd.DataFrame(rows, columns=list(_TRACE_COLUMNS)).astype(_TRACE_COLUMNS)


class Sampler:
    """Samples cases, with the steps and the times that real cases had in the same states and at a like age."""

    def __init__(self, model: Mined, settings: DevsSettings) -> None:
        self.settings = settings
        self._steps = [RealSteps(component) for component in components_of(model)]
        self._groups: dict[str, int] = {}
        for number, steps in enumerate(self._steps):
            self._groups |= dict.fromkeys(steps.component.starts, number)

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
        rows = []
        for number in range(len(starts)):
            case_rows = Coordinator(choosers, self.settings).run(_MOST_STEPS_A_CASE)
            rows += [(number, *row) for row in case_rows]
        columns = {"number": "int64"} | _TRACE_COLUMNS | {"overlap": "float64"}
        trace = pd.DataFrame(rows, columns=list(columns)).astype(columns).dropna(subset="activity")
        log = trace[["document"]].assign(
            case="sim " + (trace["number"] + 1).astype("str"),
            activity=trace["activity"],
            resource=pd.Series(index=trace.index, dtype="str"),
        )
        case_start = starts.iloc[trace["number"]].set_axis(trace.index)
        for name, hours in self._hours(trace).items():
            since_start = pd.to_timedelta((hours * _HOUR_MILLISECONDS).round(), unit="ms")
            log[name] = (case_start + since_start).dt.as_unit("us")
        return log.reset_index(drop=True)

    def _hours(self, trace: pd.DataFrame) -> pd.DataFrame:
        """Each event's `start` and `end`, in hours from its case's start: the reverse of `sharing.in_turn`."""
        names = ("number", "document", "time", "stage_hours", "work_hours", "overlap")
        columns = [trace[name].tolist() for name in names]
        latest_start: dict[tuple[int, int], float] = {}
        spans = []
        for number, document, since, stage, work, overlap in zip(*columns, strict=True):
            case_and_group = (number, self._groups[document])
            if overlap:
                previous_start = latest_start.get(case_and_group, since)
                start = since - overlap * (since - previous_start)
            else:
                wait = max(stage - work, 0)
                start = since + wait
            # An event that adds no time to its case ended within an earlier one.
            end = since + stage if stage else min(start + work, since)
            spans.append((start, end))
            latest_start[case_and_group] = start
        return pd.DataFrame(spans, trace.index, ["start", "end"], float)
