"""What people do to the pace where no queue for them is in sight.

Say that weeks with a tenth fewer people finished 6% fewer cases, give or take 3%. Real logs together give 3.6%, give or
take 2.5%. Each counts by how sure it is, which makes 4.6%.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmsd_assets.discovery.influences.regression import Slope, slope_of
from pmsd_assets.discovery.influences.weeks import WeeklyFlow
from pmsd_assets.forecast.influence import ON_FINISHING, PEOPLE, Influence
from pmsd_assets.sdlog.catalogue import AT_WORK, STOCK

# The elasticity of finished cases to the people at work, over ten real logs, and how much one log may differ from it.
USUAL_STRENGTH = 0.36
_USUAL_SPREAD = 0.25
# In proportion to the people, and no more.
_MOST_STRENGTH = 1.0
# Where people set the pace, it differs from week to week by at least this share beyond chance.
_UNSTEADINESS = 0.15
# Before the log is seen, this share of all processes is taken to wait for nobody.
_SHARE_OF_PURE_DELAYS = 0.1
_FEWEST_WEEKS = 8
# In standard errors.
_CLEAR_CATCHING_UP = 2
# A log whose own evidence has less weight rests on that of the others.
_LEAST_OWN_WEIGHT = 0.1
# A smaller probability is not worth a sentence.
_LEAST_MENTIONED = 0.02
# A week with a smaller share of the usual people was a closure.
_FEWEST_AT_WORK = 0.2


@dataclass(frozen=True)
class PeopleEvidence:
    """What the effect of people rests on.

    Attributes:
        influence: The effect.
        own: What the log's own absences, joiners and leavers did.
        own_weight: The share of the effect that rests on that.
        independence: The probability that cases finish independently of each other, and so wait for nobody.
    """

    influence: Influence
    own: Slope
    own_weight: float
    independence: float

    @property
    def sentence(self) -> str:
        """Such as `A tenth more people finish cases 3.5% faster. That rests on ...`."""
        effect = f"A tenth more people finish cases {_of_a_tenth(self.influence.strength)} faster."
        others = f"what absences did in ten real logs ({_of_a_tenth(USUAL_STRENGTH)})"
        if self.independence > 1 / 2:
            return f"{effect} That rests on this log, whose cases finish as steadily as if none waited for anybody."
        allowance = ""
        if self.independence >= _LEAST_MENTIONED:
            allowance = f" It allows for a chance of {self.independence:.0%} that the cases wait for nobody."
        if self.own_weight < _LEAST_OWN_WEIGHT:
            return f"{effect} That rests on {others}, as this log shows too few people coming and going.{allowance}"
        own = f"what changes in the team did in this log ({_of_a_tenth(self.own.value)})"
        return f"{effect} That rests to {self.own_weight:.0%} on {own}, and for the rest on {others}.{allowance}"


def people_evidence(finishes: WeeklyFlow, head_count: str, usual_heads: float) -> PeopleEvidence:
    """Weigh the log's own evidence against that of real logs.

    Args:
        finishes: The finished cases.
        head_count: The variable that counts the people; '' if there is none, so that only the log shows who worked.
        usual_heads: Its value on a usual day.
    """
    own = _own_slope(finishes, head_count or AT_WORK)
    own_weight = _USUAL_SPREAD**2 / (_USUAL_SPREAD**2 + own.error**2)
    if_it_matters = own_weight * own.value + (1 - own_weight) * USUAL_STRENGTH
    if_it_matters = float(np.clip(if_it_matters, 0, _MOST_STRENGTH))
    error = _USUAL_SPREAD * np.sqrt(1 - own_weight)

    independence = _independence(finishes)
    strength = (1 - independence) * if_it_matters
    variance = (1 - independence) * (error**2 + independence * if_it_matters**2)
    influence = Influence(PEOPLE, ON_FINISHING, strength=strength, error=float(np.sqrt(variance)))
    if head_count:
        influence = replace(influence, series=head_count, usual=usual_heads)
    return PeopleEvidence(influence, own, own_weight, independence)


def weekly_people(finishes: WeeklyFlow, series: str) -> np.ndarray:
    """Per week, the logarithm of the people over their mean."""
    people = finishes.averaged(finishes.history.filled(series))
    return np.log(np.maximum(people / (people.mean() or 1), _FEWEST_AT_WORK))


def _own_slope(finishes: WeeklyFlow, series: str) -> Slope:
    """What the people of a week did to that week's pace, less what was caught up in the next."""
    if series not in finishes.history.values or finishes.weeks < _FEWEST_WEEKS:
        return Slope(0.0, np.inf, 0, 0.0)
    people = weekly_people(finishes, series)
    at_once = slope_of(finishes.surplus, people)
    unexplained = finishes.surplus - at_once.value * people
    a_week_later = slope_of(unexplained[1:], people[:-1])
    # Catching up takes from the effect. Where it seems to add to it, that is chance or a slow change.
    if a_week_later.value > -_CLEAR_CATCHING_UP * a_week_later.error:
        return at_once
    error = float(np.hypot(at_once.error, a_week_later.error))
    return replace(at_once, value=at_once.value + a_week_later.value, error=error)


def _independence(finishes: WeeklyFlow) -> float:
    """Compares how much the weeks scatter with what chance alone would give, and with what people would."""
    if STOCK not in finishes.history.stays or finishes.weeks < _FEWEST_WEEKS:
        return 0.0
    expected = finishes.summed(finishes.expected) + 1
    squared_misses = (finishes.summed(finishes.counts) + 1 - expected) ** 2

    def log_likelihood(variances: np.ndarray) -> float:
        return float(-np.sum(squared_misses / variances + np.log(variances)) / 2)

    for_chance = log_likelihood(expected) - log_likelihood(expected + (_UNSTEADINESS * expected) ** 2)
    log_odds = for_chance + np.log(_SHARE_OF_PURE_DELAYS / (1 - _SHARE_OF_PURE_DELAYS))
    return float((1 + np.tanh(log_odds / 2)) / 2)


def _of_a_tenth(strength: float) -> str:
    return f"{1.1**strength - 1:z.1%}"
