"""From files to the event log: formats, columns, times, lifecycle and drops."""
