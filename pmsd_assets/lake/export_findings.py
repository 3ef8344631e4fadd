"""The findings of a log in parts, with each example traced back to its file and line."""

import re
from functools import partial

import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.findings.finding import Example, Export
from pmsd_assets.findings.listing import findings_table
from pmsd_assets.ingest.formats.table import FILE, LINE
from pmsd_assets.lake.drop_parts import parsed_drops
from pmsd_assets.lake.parts import Cache, Part, Parted
from pmsd_assets.process.periods import Log


def findings_of(raw: Parted, event_log: Parted, clean: Log, study: Study, cache: Cache) -> pd.DataFrame:
    """The `findings_table` of a clean log. The drops are looked at again only for the line of an example."""
    rows_by_drop = event_log.facts["rows_by_drop"]
    locate = partial(_place, raw=raw, oldest_first=list(rows_by_drop), study=study, cache=cache)
    return findings_table(Export(clean, study, rows_by_drop), locate)


def _may_hold(part: Part, time: pd.Timestamp) -> bool:
    return pd.Timestamp(part.facts["first"]) <= time <= pd.Timestamp(part.facts["last"])


def _place(example: Example, raw: Parted, oldest_first: list[str], study: Study, cache: Cache) -> tuple[str, int]:
    """The newest row of the case that has the example's time; or else, as after a projection, its first row."""
    drops = {parts[0].facts["files"][0]: parts for parts in parsed_drops(raw, study.log, cache)}
    # The pages of one export share their parts, which go by the first one's name.
    parts = [part for name in reversed(oldest_first) for part in drops.get(name, ()) if "first" in part.facts]
    # A large log has many parts, and few of them hold that time.
    parts.sort(key=lambda part: not _may_hold(part, example.time))
    # A further stay of an id has a number that its row lacks.
    names = [example.case, re.sub(r" \(\d+\)$", "", example.case)]
    of_the_case = []
    for part in parts:
        rows = part.read(["case", "start", "end", FILE, LINE])
        rows = rows[rows["case"].isin(names)]
        at_the_time = rows[(rows["start"] == example.time) | (rows["end"] == example.time)]
        if len(at_the_time):
            return at_the_time[FILE].iloc[-1], int(at_the_time[LINE].iloc[-1])
        of_the_case.append(rows)
    first = pd.concat(of_the_case).iloc[0]
    return first[FILE], int(first[LINE])
