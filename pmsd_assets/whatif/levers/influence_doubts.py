"""What an answer says of the influences' strengths, and how far its ranges doubt them."""

from collections.abc import Iterable

import numpy as np

from pmsd_assets.equations.expression import rounded
from pmsd_assets.forecast.influence import ON_FINISHING, PEOPLE, Influence
from pmsd_assets.whatif.draft import Draft, Parameter

# Beyond this strength on the pace, a longer backlog would finish fewer cases, and grow without end.
_RUNAWAY = -0.95
# A scenario takes a loop beyond the backlogs that the log has seen, where its strength may differ by this share.
_SHAPE_ERROR = 0.3


def describe_influences(draft: Draft, influences: Iterable[Influence]) -> None:
    """Make each strength that the model has a parameter, which the doubting runs draw. The draft is changed."""
    for influence in influences:
        name = influence.strength_name
        if name not in draft.equations:
            continue
        value = rounded(influence.strength)
        error = influence.error
        if influence.closes_a_loop:
            error = np.hypot(error, _SHAPE_ERROR * value)
        # An even draw of this width has that standard error.
        spread = np.sqrt(3) * error
        low = value - spread
        high = value + spread
        if influence.closes_a_loop and influence.flow == ON_FINISHING:
            low = max(low, _RUNAWAY)
        draft.doubts[name] = (low, high)
        if influence.cause == PEOPLE:
            low = max(low, 0)
        unit = "each standard deviation" if influence.deviation else "a relative change"
        meaning = f"The relative change in the {influence.flow} for {unit} of {influence.cause}"
        draft.parameters[name] = Parameter(value, "estimated", meaning, low, high)
