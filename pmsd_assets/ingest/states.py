"""What an export itself says of whether a case has ended."""

import numpy as np
import pandas as pd

# The event log has this column only if its drops say anything: the same value on all events of a case, or null.
STATE = "state_in_export"
RUNNING = "running"
OPEN = "open"
CLOSED = "closed"

# What a parsed row says, in its column SAYS.
SAYS = "source_says"
NOTHING = np.int8(0)
# Its task has begun, and has no end yet.
NO_END = np.int8(1)
# A row of a status history.
STATUS_OPEN = np.int8(2)
STATUS_CLOSED = np.int8(3)
# A row that is a whole ticket. These come last, so that `>= TICKET_OPEN` finds them.
TICKET_OPEN = np.int8(4)
TICKET_CLOSED = np.int8(5)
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
    has_running_task = (says == NO_END).groupby(events["case"], sort=False).transform("any")
    return latest.mask(has_running_task, RUNNING)
