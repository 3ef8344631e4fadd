"""From event data to logs: each document's events, its value hierarchy, and which values are private."""

from collections.abc import Callable
from functools import reduce

import pandas as pd

from pmsd_assets.config.devs_settings import DevsSettings, Document
from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.drops import parse_drop
from pmsd_assets.ingest.events import attribute_names, by_start
from pmsd_assets.ingest.formats.table import FILE, PROBLEM
from pmsd_assets.ingest.layout.role_words import plain
from pmsd_assets.ingest.reading import drops_of, read_raw_log
from pmsd_assets.process.name_matching import as_categories, matching

EVENT_COLUMNS = ["document", "case", "activity", "resource", "start", "end"]
_VALUE_COLUMNS = {"document": "str", "property": "str", "value": "str", "parent": "str", "events": "int64"}
_VALUE_COLUMNS |= {"is_activity": "bool"}
_ACTIVITY = "activity"
EventReader = Callable[[LogSettings], pd.DataFrame]


def read_documents(
    clean: pd.DataFrame, settings: DevsSettings, read_events: EventReader
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Read each document's events, and name them by the chosen level of its value hierarchy.

    Args:
        clean: The study's clean log, for the documents that have no log of their own.
        settings: The documents and the outside inputs.
        read_events: Gives the event log of a document's own files.

    Returns:
        The events, the values, and each guideline's share of rows that break it. Each has the column `document`.

    Raises:
        InputError: If a document has no event with an activity.
    """
    events, values, guidelines = [], [], []
    for number, document in enumerate(settings.documents):
        place = f"devs.documents.{number}"
        own, rows = _events_of(document, clean, read_events)
        paths = _paths(own, document, place)
        level = list(paths).index(document.level or list(paths)[-1])
        # Where a row has no value at the level, the one above stands for it.
        activity = reduce(pd.Series.fillna, (paths.iloc[:, depth] for depth in range(level, -1, -1)))
        own = own.assign(document=document.name, activity=activity)
        kept = own["activity"].notna() & ~own["resumed"]
        if document.activities:
            kept &= matching(own["activity"], document.activities, f"{place}.activities")
        if not kept.any():
            raise InputError(place, "the document has no event with an activity", "Check its properties.")
        own, paths = own[kept], paths[kept]
        events.append(
            own[EVENT_COLUMNS].assign(**{t: own[t].dt.tz_convert(clean["start"].dt.tz) for t in ("start", "end")})
        )
        values.append(_values(document.name, paths, own["activity"], level))
        guidelines += [(document.name, *item) for item in _guidelines(own, rows, values[-1]).items()]
    shares = pd.DataFrame(guidelines, columns=["document", "guideline", "share"])
    joined = pd.concat(events)
    if not any(document.log for document in settings.documents):
        # Between events at the same time, the log's order decides.
        joined = joined.sort_index(kind="stable")
    return joined.reset_index(drop=True), with_privacy(pd.concat(values, ignore_index=True), settings), shares


def with_privacy(values: pd.DataFrame, settings: DevsSettings) -> pd.DataFrame:
    """Below a value that another document has as an activity, all values are private, and that one is their input."""
    inputs: list[str | None] = []
    for number, document in enumerate(settings.documents):
        own, others = (values[(values["document"] == document.name) == side] for side in (True, False))
        shared = {plain(name) or name: name for name in others.loc[others["is_activity"], "value"]}
        activities = own.loc[own["is_activity"], "value"].tolist()
        for name in (name for name in (*document.public, *document.private) if name not in activities):
            raise InputError(f"devs.documents.{number}", f"it has no activity {name!r}", suggest(name, activities))
        sent = [*shared.values(), *(outside.value for outside in settings.inputs)]
        for name in (name for name in document.private.values() if name not in sent):
            cause = f"no other document and none of devs.inputs sends {name!r}"
            raise InputError(f"devs.documents.{number}.private", cause, f"They send {listed(sent) or 'nothing'}.")
        inherited: dict[str, str | None] = {}
        for row in own.itertuples():
            above = (
                None
                if pd.isna(row.parent)
                else shared.get(plain(row.parent) or row.parent) or inherited.get(row.parent)
            )
            inherited[row.value] = above
            inputs.append(document.private.get(row.value) or (None if row.value in document.public else above))
    return values.assign(is_private=pd.notna(inputs), input=pd.array(inputs, dtype="str"))


def _events_of(
    document: Document, clean: pd.DataFrame, read_events: EventReader
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Its events; and its rows in the file's order, if it has a file."""
    if document.log is None:
        return clean, None
    columns = document.log.columns
    top = {"activity": document.properties[0]} if document.properties else {}
    settings = document.log.model_copy(update={"columns": columns.model_copy(update=top)})
    events = by_start(read_events(settings))
    return events, pd.concat(
        (parse_drop(name, rows, settings)[0] for name, rows in drops_of(read_raw_log(settings))), ignore_index=True
    )


def _paths(events: pd.DataFrame, document: Document, place: str) -> pd.DataFrame:
    """A column per property. A document's own file is read with the top one as its activity."""
    paths = {}
    for depth, name in enumerate(document.properties or [_ACTIVITY]):
        known = [_ACTIVITY, "resource", *attribute_names(events)]
        column = (
            _ACTIVITY
            if document.log and not depth
            else find_column(name, known, f"the document {document.name!r}", place)
        )
        paths[name] = as_categories(events[column])
    return pd.DataFrame(paths)


def _values(document: str, paths: pd.DataFrame, activity: pd.Series, level: int) -> pd.DataFrame:
    """From the top down, so a parent comes before its children."""
    rows, parent = [], pd.Series(None, paths.index, dtype="str")
    for depth, (name, column) in enumerate(paths.items()):
        seen = pd.DataFrame({"value": column, "parent": parent, "used": (column == activity) & (depth <= level)})
        counts = seen.dropna(subset="value").groupby(["value", "parent"], dropna=False)["used"].agg(["size", "any"])
        rows += [(document, name, *key, *own) for key, own in zip(counts.index, counts.to_numpy(), strict=True)]
        parent = column.fillna(parent)
    return pd.DataFrame(rows, columns=list(_VALUE_COLUMNS)).astype(_VALUE_COLUMNS)


def _guidelines(events: pd.DataFrame, rows: pd.DataFrame | None, values: pd.DataFrame) -> dict[int, float]:
    """The guidelines of the thesis's section 3.2.2 that data can show, by number."""
    spelling = values["value"].map(lambda name: plain(name) or name)
    alike = values.assign(spelling=spelling).duplicated(["property", "spelling"], keep=False)
    shares = {
        4: (events["start"] == events["start"].dt.normalize()).mean(),
        6: events.duplicated(["case", "start", "end"]).mean(),
        14: alike.mean(),
        15: (events["end"] == events["start"]).mean(),
    }
    if rows is not None:
        goes_on = (rows["case"] == rows["case"].shift()) & (rows[FILE] == rows[FILE].shift())
        misplaced = (goes_on & (rows["start"] < rows["start"].shift())) | (~goes_on & rows.duplicated([FILE, "case"]))
        shares |= {8: rows[PROBLEM].notna().mean(), 16: misplaced.mean()}
    return dict(sorted(shares.items()))
