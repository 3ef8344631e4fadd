"""Weekly profiles: a number for each step of the week, drawn towards flat as far as the data are noisy."""

import numpy as np

from pmsd_assets.equations.equation import CALENDAR_SLOT
from pmsd_assets.equations.expression import Expr, Lookup, Number, Ref, rounded

# By a step's place in the week, its value. A flat profile has the one key 0.
Profile = dict[int, float]
# A profile is flat unless the variance between slots is more than this many times that within them.
_LEAST_VARIANCE_RATIO = 1.5
# A smaller variance is rounding.
_ROUNDING = 1e-18
_FEWEST_STEPS_A_SLOT = 2
# Weights to this power take four times as long to halve.
_SHAPE_POWER = 0.25


def slot_means(values: np.ndarray, slots: np.ndarray, weights: np.ndarray) -> Profile:
    """Weighted means by calendar slot, shrunk to the overall mean (empirical Bayes).

    Args:
        values: A value per step.
        slots: Each step's place in the week.
        weights: Each step's weight; 0 leaves it out.

    Returns:
        The means, in the values' unit.
    """
    is_used = weights > 0
    values = values[is_used]
    weights = weights[is_used]
    if not len(values):
        return {0: 0.0}
    overall = float((values * weights).sum() / weights.sum())
    seen_slots, slot_of_step = numbered(slots[is_used])
    if len(seen_slots) < 2 or len(values) < _FEWEST_STEPS_A_SLOT * len(seen_slots):
        return {0: overall}

    slot_weights = np.bincount(slot_of_step, weights)
    means = np.bincount(slot_of_step, weights * values) / slot_weights
    squares_within = weights * (values - means[slot_of_step]) ** 2
    squares_between = slot_weights * (means - overall) ** 2
    within = squares_within.sum() / (len(values) - len(seen_slots))
    between = squares_between.sum() / (len(seen_slots) - 1)
    if between <= _LEAST_VARIANCE_RATIO * within + _ROUNDING:
        return {0: overall}

    # Believe each slot's difference as far as it stands out from the noise in its mean.
    signal = (between - within) / slot_weights.mean()
    noise = within / slot_weights
    shrunk = overall + (means - overall) * signal / (signal + noise)
    return dict(zip(seen_slots.tolist(), shrunk.tolist(), strict=True))


def numbered(slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots that occur, in order, and each step's position among them."""
    occurs = np.bincount(slots) > 0
    positions = np.cumsum(occurs) - 1
    return np.flatnonzero(occurs), positions[slots]


def rate_profile(events: np.ndarray, exposure: np.ndarray, slots: np.ndarray, weights: np.ndarray) -> Profile:
    """Events per unit of exposure, by calendar slot.

    Args:
        events: A count per step, such as the cases that left a stock.
        exposure: What the events could happen to in each step, such as the cases in that stock.
        slots: Each step's place in the week.
        weights: Each step's weight. They set the level. The shape needs more steps, so it has a longer memory.
    """
    rates = np.divide(events, exposure, out=np.zeros(len(events)), where=exposure > 0)
    shape = slot_means(rates, slots, exposure * weights**_SHAPE_POWER)
    expected = weights @ (exposure * profile_values(shape, slots))
    if not expected:
        return shape
    observed = weights @ events
    return {slot: rate * observed / expected for slot, rate in shape.items()}


def profile_values(profile: Profile, slots: np.ndarray) -> np.ndarray:
    """The profile's value in each of these slots. One that it lacks lies between its neighbours."""
    return np.interp(slots, list(profile), list(profile.values()))


def profile_expression(profile: Profile) -> Expr:
    """The profile as a part of an equation."""
    values = tuple(map(rounded, profile.values()))
    if len(values) == 1:
        return Number(values[0])
    return Lookup(Ref(CALENDAR_SLOT), tuple(map(float, profile)), values)
