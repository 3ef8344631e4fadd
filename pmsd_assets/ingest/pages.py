"""The pages of one JSON export, such as `issues-1.json` to `issues-30.json`. They are read as one table.

One page alone may mislead: on the newest, no ticket has closed yet.
"""

import re

import pandas as pd

from pmsd_assets.config.base import as_list
from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.drops import parse_drop
from pmsd_assets.ingest.formats.compression import without_compressed_suffix
from pmsd_assets.ingest.formats.table import FILE, PROVENANCE
from pmsd_assets.ingest.layout.detection import Layout, detect_layout
from pmsd_assets.ingest.overlap import has_date_in_name

_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
# A few records may slip from one page to the next while they are fetched. Exports of different days repeat more.
_MOST_REPEATED_SHARE = 0.05


def series_of(name: str) -> str | None:
    """What a page's name shares with the other pages', as `issues-#.json`. None if the file is no page."""
    is_json = without_compressed_suffix(name).lower().endswith(_JSON_SUFFIXES)
    if not is_json or has_date_in_name(name):
        return None
    return re.sub(r"\d+", "#", name)


def layout_of_pages(raw: pd.DataFrame, settings: LogSettings) -> Layout | None:
    """The one layout of a raw log's files. None unless they are pages of one export, with an id in each."""
    series = [series_of(name) for name in raw[FILE].unique()]
    if len(series) < 2 or len(set(series)) > 1 or series[0] is None or _repeat_each_other(raw):
        return None
    try:
        layout = detect_layout(raw[FILE].iloc[0], raw, settings)
    except InputError:
        return None
    is_filled = raw.notna().groupby(raw[FILE]).any()
    if not layout.columns.case or not is_filled[list(as_list(layout.columns.case))].all(axis=None):
        return None
    return None if any(_has_another_name(column, is_filled) for column in layout.columns.named()) else layout


def parse_pages(raw: pd.DataFrame, settings: LogSettings) -> tuple[pd.DataFrame, Layout] | None:
    """As `parse_drop`, for all files of a raw log. None if they are no pages."""
    layout = layout_of_pages(raw, settings)
    if layout is None:
        return None
    try:
        return parse_drop(raw[FILE].iloc[0], raw, settings, layout)
    except InputError:
        # The files may spell their dates differently. If one alone leaves a question, that is raised.
        alone = [parse_drop(name, rows, settings, layout)[0] for name, rows in raw.groupby(FILE, sort=False)]
        return pd.concat(alone), layout


def _has_another_name(column: str, is_filled: pd.DataFrame) -> bool:
    """Whether the files that lack this column all have one that the others lack, as `owner` for `assignee`."""
    with_it = is_filled[is_filled[column]]
    without_it = is_filled[~is_filled[column]]
    if with_it.empty or without_it.empty:
        return False
    return bool((without_it.all() & ~with_it.any()).any())


def _repeat_each_other(raw: pd.DataFrame) -> bool:
    """Whether many rows stand in more than one file."""
    values = [column for column in raw if column not in PROVENANCE]
    distinct_in_file = raw.drop_duplicates([FILE, *values])
    return bool(distinct_in_file.duplicated(values).mean() > _MOST_REPEATED_SHARE)
