"""From the event log to the clean log: the calendar, open cases, projection and process mining."""
