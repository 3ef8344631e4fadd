"""An event log as XES."""

import re
import tempfile
import warnings
from pathlib import Path

import pandas as pd

from pmsd_assets.logs.third_party import import_pm4py

_NAMES = {"case": "case:concept:name", "activity": "concept:name", "resource": "org:resource"}


def xes_text(events: pd.DataFrame) -> str:
    """Work that takes time is a start and a complete; an instant is a complete alone."""
    rows = (
        events[list(_NAMES)]
        .rename(columns=_NAMES)
        .assign(**{"concept:instance": pd.RangeIndex(len(events)).astype("str")})
    )
    # XML cannot hold control characters.
    rows = rows.apply(lambda text: text.str.replace(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", regex=True))
    transitions = pd.concat(
        rows.assign(**{"lifecycle:transition": kind, "time:timestamp": events[time]})[chosen]
        for kind, time, chosen in (
            ("start", "start", events["end"] > events["start"]),
            ("complete", "end", events["end"].notna()),
        )
    )
    transitions = transitions.sort_index(kind="stable").sort_values("time:timestamp", kind="stable", ignore_index=True)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import_pm4py().write_xes(transitions, str(path := Path(folder) / "log.xes"))
        # pm4py writes a missing resource as a number that is none.
        return re.sub(r'\s*<float key="org:resource" value="nan" />', "", path.read_text("utf-8"), flags=re.IGNORECASE)
