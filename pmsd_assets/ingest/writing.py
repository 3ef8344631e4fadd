"""An event log as XES."""

import re
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import MINUTE, micros
from pmsd_assets.ingest.values import by_distinct

_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<log xes.version="1849-2016" xmlns="http://www.xes-standard.org/">\n'
_EXTENSIONS = {"Concept": "concept", "Time": "time", "Lifecycle": "lifecycle", "Organizational": "org"}


def iso_times(times: pd.Series) -> pd.Series:
    """Times with a zone as ISO 8601 text, all spelled like `2024-01-31T09:30:00.000+01:00`."""
    wall = times.dt.tz_localize(None)
    offset_minutes = pd.Series((micros(wall) - micros(times)) // MINUTE, times.index)
    offsets = {minutes: _offset_text(minutes) for minutes in offset_minutes.unique()}
    clock = pd.Series(np.datetime_as_string(wall.to_numpy("datetime64[ms]")), times.index, dtype="str")
    return clock + offset_minutes.map(offsets).astype("str")


def _offset_text(offset_minutes: int) -> str:
    hours, minutes = divmod(abs(offset_minutes), 60)
    return f"{'-' if offset_minutes < 0 else '+'}{hours:02}:{minutes:02}"


def xes_text(events: pd.DataFrame) -> str:
    """Write an event log as XES. Work that takes time is a start and a complete; an instant is a complete alone.

    Args:
        events: `case`, `activity`, `resource`, `start` and `end` of each event. Other columns are not written.

    Returns:
        The document, with a trace per case in the order in which the cases first appear.
    """
    events = events.reset_index(drop=True)
    names = _attribute("concept:name", events["activity"]) + _attribute("org:resource", events["resource"])
    names += '<string key="concept:instance" value="' + events.index.astype("str").to_series(events.index) + '"/>'
    case = pd.factorize(events["case"])[0]

    def elements(transition: str, times: pd.Series) -> pd.DataFrame:
        lifecycle = f'<string key="lifecycle:transition" value="{transition}"/>'
        timestamp = '<date key="time:timestamp" value="' + iso_times(times) + '"/>'
        text = "<event>" + names + lifecycle + timestamp + "</event>\n"
        return pd.DataFrame({"case": case, "time": times, "text": text})

    takes_time = events["end"] > events["start"]
    rows = pd.concat([elements("start", events["start"])[takes_time], elements("complete", events["end"])])
    rows = rows.sort_index(kind="stable").sort_values(["case", "time"], kind="stable")
    opening = ("<trace>" + _attribute("concept:name", events["case"]) + "\n").take(rows.index).to_numpy()
    is_first = ~rows["case"].duplicated(keep="first").to_numpy()
    is_last = ~rows["case"].duplicated(keep="last").to_numpy()
    body = np.where(is_first, opening, "") + rows["text"].to_numpy()
    body[is_last] += "</trace>\n"
    extensions = (
        f'<extension name="{name}" prefix="{prefix}" uri="http://www.xes-standard.org/{prefix}.xesext"/>\n'
        for name, prefix in _EXTENSIONS.items()
    )
    return "".join([_HEAD, *extensions, *body, "</log>\n"])


def _attribute(key: str, values: pd.Series) -> pd.Series:
    def element(value: str) -> str:
        # XML cannot hold control characters.
        text = quoteattr(re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", value), {'"': "&quot;"})
        return f'<string key="{key}" value={text}/>'

    return by_distinct(values, lambda distinct: distinct.map(element, na_action="ignore").astype("str").fillna(""))
