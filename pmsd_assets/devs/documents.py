"""From event data to logs: each document's events, its value hierarchy, and which values are private."""

from collections.abc import Callable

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
_VALUE_COLUMNS = {
    "document": "str",
    "property": "str",
    "value": "str",
    "parent": "str",
    "events": "int64",
    "is_activity": "bool",
}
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
    timezone = clean["start"].dt.tz
    events = []
    values = []
    guidelines = []
    for number, document in enumerate(settings.documents):
        place = f"devs.documents.{number}"
        own, file_rows = _events_of(document, clean, read_events)
        paths = _paths(own, document, place)
        properties = list(paths)
        level = properties.index(document.level or properties[-1])
        own = own.assign(document=document.name, activity=_values_at(level, paths))
        kept = own["activity"].notna() & ~own["resumed"]
        if document.activities:
            kept &= matching(own["activity"], document.activities, f"{place}.activities")
        if not kept.any():
            raise InputError(place, "the document has no event with an activity", "Check its properties.")
        own = own[kept]
        start = own["start"].dt.tz_convert(timezone)
        end = own["end"].dt.tz_convert(timezone)
        events.append(own[EVENT_COLUMNS].assign(start=start, end=end))
        own_values = _values(document.name, paths[kept], own["activity"], level)
        values.append(own_values)
        for guideline, share in _guidelines(own, file_rows, own_values).items():
            guidelines.append((document.name, guideline, share))
    all_events = pd.concat(events)
    if not any(document.log for document in settings.documents):
        # Between events at the same time, the log's order decides.
        all_events = all_events.sort_index(kind="stable")
    all_values = with_privacy(pd.concat(values, ignore_index=True), settings)
    shares = pd.DataFrame(guidelines, columns=["document", "guideline", "share"])
    return all_events.reset_index(drop=True), all_values, shares


def with_privacy(values: pd.DataFrame, settings: DevsSettings) -> pd.DataFrame:
    """Say which values are private, which means that they wait for an input.

    If one document has the activity Pay, and another has Card and Cash below its value Pay, then Card and Cash
    are private, and their input is Pay.

    Args:
        values: The documents' values, in the documents' order, and with parents before their children.
        settings: The documents, whose `public` and `private` overrule that.

    Returns:
        The values with `is_private` and `input`.
    """
    inputs: list[str | None] = []
    for number, document in enumerate(settings.documents):
        is_own = values["document"] == document.name
        own = values[is_own]
        others_activities = values.loc[~is_own & values["is_activity"], "value"]
        shared = {_spelling(name): name for name in others_activities}
        sent = [*shared.values(), *(outside.value for outside in settings.inputs)]
        _check_names(document, own, sent, f"devs.documents.{number}")
        inherited: dict[str, str | None] = {}
        for row in own.itertuples():
            from_above = None
            if pd.notna(row.parent):
                from_above = shared.get(_spelling(row.parent)) or inherited.get(row.parent)
            inherited[row.value] = from_above
            by_default = None if row.value in document.public else from_above
            inputs.append(document.private.get(row.value) or by_default)
    return values.assign(is_private=pd.notna(inputs), input=pd.array(inputs, dtype="str"))


def _spelling(name: str) -> str:
    """What two ways to write one name have in common."""
    return plain(name) or name


def _check_names(document: Document, values: pd.DataFrame, sent: list[str], place: str) -> None:
    """Its public and private activities must be its own, and their inputs among those `sent`."""
    activities = values.loc[values["is_activity"], "value"].tolist()
    for name in (*document.public, *document.private):
        if name not in activities:
            raise InputError(place, f"it has no activity {name!r}", suggest(name, activities))
    for name in document.private.values():
        if name not in sent:
            cause = f"no other document and none of devs.inputs sends {name!r}"
            raise InputError(f"{place}.private", cause, f"They send {listed(sent) or 'nothing'}.")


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
    parsed = [parse_drop(name, rows, settings)[0] for name, rows in drops_of(read_raw_log(settings))]
    return events, pd.concat(parsed, ignore_index=True)


def _paths(events: pd.DataFrame, document: Document, place: str) -> pd.DataFrame:
    """A column per property. A document's own file is read with the top one as its activity."""
    known = [_ACTIVITY, "resource", *attribute_names(events)]
    paths = {}
    for depth, name in enumerate(document.properties or [_ACTIVITY]):
        if document.log and depth == 0:
            column = _ACTIVITY
        else:
            column = find_column(name, known, f"the document {document.name!r}", place)
        paths[name] = as_categories(events[column])
    return pd.DataFrame(paths)


def _values_at(level: int, paths: pd.DataFrame) -> pd.Series:
    """Where a row has no value at the level, the nearest one above stands for it."""
    values = paths.iloc[:, level]
    for depth in reversed(range(level)):
        values = values.fillna(paths.iloc[:, depth])
    return values


def _values(document: str, paths: pd.DataFrame, activity: pd.Series, level: int) -> pd.DataFrame:
    """From the top down, so a parent comes before its children."""
    rows = []
    parents = pd.Series(None, paths.index, dtype="str")
    for depth, (name, column) in enumerate(paths.items()):
        is_used = (column == activity) & (depth <= level)
        seen = pd.DataFrame({"value": column, "parent": parents, "used": is_used}).dropna(subset="value")
        counts = seen.groupby(["value", "parent"], dropna=False)["used"].agg(["size", "any"])
        for (value, parent), events, is_activity in counts.itertuples():
            rows.append((document, name, value, parent, events, is_activity))
        parents = column.fillna(parents)
    return pd.DataFrame(rows, columns=list(_VALUE_COLUMNS)).astype(_VALUE_COLUMNS)


def _guidelines(events: pd.DataFrame, rows: pd.DataFrame | None, values: pd.DataFrame) -> dict[int, float]:
    """The guidelines of the thesis's section 3.2.2 that data can show, by number."""
    spelt_alike = values.assign(spelling=values["value"].map(_spelling)).duplicated(
        ["property", "spelling"], keep=False
    )
    lacks_time_of_day = events["start"] == events["start"].dt.normalize()
    lacks_order = events.duplicated(["case", "start", "end"])
    lacks_duration = events["end"] == events["start"]
    shares = {4: lacks_time_of_day.mean(), 6: lacks_order.mean(), 14: spelt_alike.mean(), 15: lacks_duration.mean()}
    if rows is not None:
        goes_on = (rows["case"] == rows["case"].shift()) & (rows[FILE] == rows[FILE].shift())
        out_of_order = goes_on & (rows["start"] < rows["start"].shift())
        apart_from_its_case = ~goes_on & rows.duplicated([FILE, "case"])
        shares[8] = rows[PROBLEM].notna().mean()
        shares[16] = (out_of_order | apart_from_its_case).mean()
    return dict(sorted(shares.items()))
