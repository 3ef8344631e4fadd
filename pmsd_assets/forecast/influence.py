"""What a cause does to the arrivals or to the pace of finishing: a factor that is 1 while the cause is as usual."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Expr, Number, Ref, call, clamp, rounded
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.catalogue import STOCK

# The two flows that can be influenced.
ON_ARRIVALS = "arrivals"
ON_FINISHING = "pace"
# The causes that every process has. Any other is named as its series is.
BACKLOG = "backlog"
PEOPLE = "people"
# People over those of a usual day. The pools replace its equation, so that their levers act on the pace.
PEOPLE_RATIO = "people_over_usual"
# No cause is followed beyond this multiple of its usual value, or below one over it.
_WIDEST_RATIO = 5.0
# For a cause that can be 0 or less, the same limit in standard deviations.
_MOST_DEVIATIONS = 4.0
_FEWEST_PEOPLE = 0.01


@dataclass(frozen=True)
class Influence:
    """With a strength of 0.5, a cause that is 20% above usual makes the flow 1.2 ^ 0.5 = 1.095 times as large.

    Attributes:
        cause: `BACKLOG`, `PEOPLE`, or the name of an outside series.
        flow: `ON_ARRIVALS` or `ON_FINISHING`.
        series: The variable that holds the cause; '' for people of whom there is no head count.
        lag: The steps after which it acts.
        usual: The value of the series at which the factor is 1.
        deviation: For a series that can be 0 or less, its standard deviation; else 0. The strength is then the
            change in the flow's logarithm for each of those.
        strength: The elasticity of the flow.
        error: Its standard error.
    """

    cause: str
    flow: str
    series: str = ""
    lag: int = 0
    usual: float = 1.0
    deviation: float = 0.0
    strength: float = 0.0
    error: float = 0.0

    @property
    def name(self) -> str:
        """That of its factor in the model."""
        return f"effect_of_{self.cause}_on_{self.flow}"

    @property
    def strength_name(self) -> str:
        return f"strength_of_{self.cause}_on_{self.flow}"

    @property
    def closes_a_loop(self) -> bool:
        return self.series == STOCK

    def departures(self, history: History) -> np.ndarray:
        """In each step, how far the cause is from usual: what the strength multiplies in the flow's logarithm."""
        if not self.series:
            return np.zeros(len(history))
        values = history.lagged(self.series, self.lag)
        if self.deviation:
            return np.clip((values - self.usual) / self.deviation, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        return np.log(np.clip(values / self.usual, *self._ratios))

    def equations(self) -> list[Equation]:
        """Its factor and its strength."""
        strength: Expr = Ref(self.strength_name)
        equations = [Equation(self.strength_name, Number(rounded(self.strength)))]
        cause = Ref(self.series, self.lag)
        if self.deviation:
            deviations = (cause - self.usual) / self.deviation
            factor = call("exp", strength * clamp(deviations, -_MOST_DEVIATIONS, _MOST_DEVIATIONS))
            return [*equations, Equation(self.name, factor)]
        ratio: Expr = cause / self.usual if self.series else Number(1.0)
        if self.cause == PEOPLE:
            equations.append(Equation(PEOPLE_RATIO, ratio))
            ratio = Ref(PEOPLE_RATIO)
            # Runs that doubt the strength may draw one below 0, which stands for no effect.
            strength = call("max", 0, strength)
        return [*equations, Equation(self.name, call("^", clamp(ratio, *self._ratios), strength))]

    @property
    def _ratios(self) -> tuple[float, float]:
        least = _FEWEST_PEOPLE if self.cause == PEOPLE else 1 / _WIDEST_RATIO
        return least, _WIDEST_RATIO


def acting_on(flow: str, influences: Iterable[Influence]) -> tuple[Influence, ...]:
    return tuple(influence for influence in influences if influence.flow == flow)


def factors_of(influences: Iterable[Influence], history: History) -> np.ndarray:
    """All of them together, in each step of a history."""
    logarithms = np.zeros(len(history))
    for influence in influences:
        logarithms += influence.strength * influence.departures(history)
    return np.exp(logarithms)


def influenced(value: Expr, influences: Iterable[Influence]) -> Expr:
    """The value times their factors."""
    for influence in influences:
        value = value * Ref(influence.name)
    return value


def influence_equations(influences: Iterable[Influence]) -> list[Equation]:
    return [equation for influence in influences for equation in influence.equations()]
