"""A component of the coupled model, which is a document or several that share cases, and its moves."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pmsd_assets.devs.atomic_models import ENDING, Mined

# The weights of the remembered and of the present frequency, if the run has a memory.
Effects = tuple[float, float] | None


class Move(NamedTuple):
    """`transition` is a row of its table. The times are those of `sharing.in_turn`."""

    transition: Any
    possibility: float
    stage_hours: float = np.nan
    work_hours: float = np.nan
    overlap: float = 0.0


@dataclass
class Progress:
    """How far one case has come in a component.

    Attributes:
        states: By document, the present state.
        activities: By document, the latest activity.
        paths: By document, the numbers of the transitions so far.
        moves: The moves so far.
        mover: The document that moved last.
        age: In hours.
    """

    states: dict[str, str]
    activities: dict[str, str | None]
    paths: dict[str, list[int]]
    moves: list[Move] = field(default_factory=list)
    mover: str | None = None
    age: float = 0.0

    def enter(self, document: str, state: str, activity: str, hours: float) -> None:
        self.states[document] = state
        self.activities[document] = activity
        self.mover = document
        self.age += hours


class Component:
    """The rows of a group's tables, by document and name or number."""

    def __init__(self, model: Mined, documents: list[str]) -> None:
        def own_rows(table: pd.DataFrame) -> pd.DataFrame:
            return table[table["document"].isin(documents)]

        states = own_rows(model.states)
        transitions = own_rows(model.transitions)
        runs = own_rows(model.histories)
        self.steps = own_rows(model.steps)
        self.starts = states.groupby("document", sort=False)["state"].first().to_dict()
        self.states = {state.state: state for state in states.itertuples()}
        self.transitions = {(own.document, own.transition): own for own in transitions.itertuples()}
        self.endings = {own.source: own for own in self.transitions.values() if own.kind == ENDING}
        self.histories = {(run.document, *run.transitions.tolist()): run.frequency for run in runs.itertuples()}

    def begun(self) -> Progress:
        return Progress(dict(self.starts), dict.fromkeys(self.starts), {name: [] for name in self.starts})

    def crisp(self, transition: Any, possibility: float) -> Move:
        """The move with the time controller's time."""
        target = self.states.get(transition.target)
        stage_hours = target.stage_hours if target else np.nan
        return Move(transition, possibility, stage_hours, transition.work_hours)

    def ending(self, progress: Progress) -> Move | None:
        """The move that ends the case in the state that it entered last, if the model has one."""
        if not progress.moves:
            return None
        transition = self.endings.get(progress.moves[-1].transition.target)
        if transition is None:
            return None
        return Move(transition, transition.possibility)

    def remembered(self, options: list[Any], progress: Progress, depth: int) -> Iterator[list[int]]:
        """The F_i of equation 6.6: how many cases took each option after the same last i transitions."""
        (document,) = progress.paths
        path = progress.paths[document]
        for size in range(1, min(depth, len(path)) + 1):
            history = (document, *path[-size:])
            yield [self.histories.get((*history, option.transition), 0) for option in options]


class Chooser(Protocol):
    component: Component

    def choose(self, progress: Progress, value: str | None) -> Move | None:
        """The move that this input from outside the component brings about; for None, the one that needs none."""


def awaited_inputs(steps: pd.DataFrame) -> list[str | None]:
    """For each step, the input from outside the component that it waits for, or None."""
    return list(steps["awaits"].to_numpy(object, na_value=None))
