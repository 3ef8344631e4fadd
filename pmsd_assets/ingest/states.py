"""What an export itself says of whether a case has ended."""

import numpy as np
import pandas as pd

# The event log has this column only if its drops say anything: the same value on all events of a case, or null.
STATE = "state_in_export"
RUNNING, OPEN, CLOSED = "running", "open", "closed"

# What a parsed row says, in its column SAYS.
SAYS = "source_says"
NOTHING, NO_END, STATUS_OPEN, STATUS_CLOSED, TICKET_OPEN, TICKET_CLOSED = map(np.int8, range(6))
_STATES = {STATUS_OPEN: OPEN, STATUS_CLOSED: CLOSED, TICKET_OPEN: OPEN, TICKET_CLOSED: CLOSED}


def case_states(events: pd.DataFrame, knows_statuses: bool) -> pd.Series:
    """The state of each event's case.

    Args:
        events: The events of whole cases in order of time, with `SAYS`.
        knows_statuses: Whether any status in the log is a closing one. If none is, statuses say nothing.
    """
    says = events[SAYS]
    states = says.map(_STATES).astype("str")
    if not knows_statuses:
        states = states.mask(says == STATUS_OPEN)
    latest = states.groupby(events["case"], sort=False).transform("last")
    return latest.mask((says == NO_END).groupby(events["case"], sort=False).transform("any"), RUNNING)
