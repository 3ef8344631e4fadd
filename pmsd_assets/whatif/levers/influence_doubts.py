"""What an answer says of the influences' strengths, and how far its ranges doubt them."""

from collections.abc import Iterable

import numpy as np

from pmsd_assets.equations.expression import rounded
from pmsd_assets.forecast.influence import ON_FINISHING, PEOPLE, Influence
from pmsd_assets.whatif.draft import Draft, Parameter

# Beyond this strength on the pace, a longer backlog would finish fewer cases, and grow without end.
_RUNAWAY = -0.95


def describe_influences(draft: Draft, influences: Iterable[Influence]) -> None:
    """Make each strength that the model has a parameter, which the doubting runs draw. The draft is changed."""
    for influence in influences:
        name = influence.strength_name
        if name not in draft.equations:
            continue
        value = rounded(influence.strength)
        # An even draw of this width has the estimate's standard error.
        spread = np.sqrt(3) * influence.error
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
