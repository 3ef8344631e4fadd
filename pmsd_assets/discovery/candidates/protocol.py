"""What every candidate is given, and what it gives back."""

from dataclasses import dataclass
from typing import Protocol

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Ref
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.influence import Influence


@dataclass(frozen=True)
class Problem:
    """A variable to explain.

    `predictors` may be used and `forced` must be; both are free of algebraic loops. `drivers` are
    those that come from outside the model or are forced, and so may change the pace of an outflow.
    `influences` are known to change it, and by how much.
    """

    target: str
    predictors: tuple[Ref, ...] = ()
    forced: tuple[Ref, ...] = ()
    drivers: tuple[Ref, ...] = ()
    use_calendar: bool = True
    influences: tuple[Influence, ...] = ()


class NotApplicableError(Exception):
    """The family cannot describe this variable; the message says why."""


class Candidate(Protocol):
    def __call__(self, problem: Problem, history: History, /) -> tuple[Equation, ...]:
        """The target's equation and its helpers, fitted on all of `history`."""
        ...
