"""The pieces of a large file, parsed one by one to what the whole file would give.

Each piece is parsed beside one sample of the whole file, which settles what a piece alone leaves open. The sample
must come out alike every time. A table of tickets is first surveyed for its habits, since those rest on counts.
"""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.drops import FAR_TIME, habits_in, parse_drop, survey_tickets
from pmsd_assets.ingest.formats.table import LINE, PROBLEM
from pmsd_assets.ingest.layout.detection import Layout, detect_layout
from pmsd_assets.ingest.notes import NOTES
from pmsd_assets.ingest.parsed_facts import with_facts
from pmsd_assets.ingest.states import SAYS
from pmsd_assets.ingest.telling_rows import sample_of, telling_rows
from pmsd_assets.ingest.ticket_endings import Habits
from pmsd_assets.lake.parts import Cache, Part, Parted, Wanted
from pmsd_assets.lake.stamps import digest

# The sample has so many rows of each piece, and about this many at most.
_SAMPLED_ROWS = 64
_MOST_SAMPLED = 10_000
# The columns' roles are found on the sample and on the file's first rows.
_FIRST_ROWS = 100_000
# The survey of so many tickets takes less memory than a piece. Of more, every second or third one counts.
_MOST_SURVEYED = 2_000_000


class _ReadsOtherwiseError(Exception):
    """A piece would be read in another way than the rest of its file."""


@dataclass(frozen=True)
class _File:
    """A file in pieces. `reading` is its `sample` as it is parsed, with what that settles among its facts."""

    name: str
    settings: LogSettings
    sample: Part
    reading: Part

    @property
    def layout(self) -> Layout:
        return Layout.of_facts(dict(self.reading.facts["layout"]))


def parsed_pieces(parts: list[Part], settings: LogSettings, cache: Cache) -> list[Part] | None:
    """A parsed part for each raw piece of one file. None if the file must be parsed as a whole."""
    name = parts[0].facts["piece_of"]
    whole_key = key_of_all(parts)
    samples = cache.parts("samples", [Wanted("", part.key, partial(_sampled, part)) for part in parts], is_large=True)
    sample = cache.part("samples", "", whole_key, partial(_joined_sample, samples))
    reading = cache.part("readings", "", whole_key, partial(_reading, name, parts[0], sample, settings))
    if "layout" not in reading.facts:
        return None
    file = _File(name, settings, sample, reading)
    agreed = digest(reading.facts["read as"], reading.facts["layout"])
    try:
        habits = None if file.layout.columns.shape == "events" else _habits(file, parts, agreed, cache)
        agreed = digest(agreed, habits)
        wanted = []
        for part in parts:
            parse = partial(_parsed, file, part, habits)
            wanted.append(Wanted(part.name, f"{part.key}-{agreed}", parse))
        parsed = cache.parts("parsed", wanted, is_large=True)
    except _ReadsOtherwiseError:
        return None
    # As a part, so that they are given once, as those of a whole file are.
    cache.part("warnings", "", whole_key, partial(_warn, reading.facts["warnings"]))
    return parsed


def key_of_all(parts: list[Part]) -> str:
    """The key of what is made from all these parts. It begins with the first one's, so that the cache keeps it."""
    return f"{parts[0].key}-{digest([part.key for part in parts])}"


def _sampled(part: Part) -> pd.DataFrame:
    return sample_of(part.read(), _SAMPLED_ROWS)


def _joined_sample(samples: list[Part]) -> pd.DataFrame:
    """The first piece's rows are never thinned, so that they stay the same while the file grows."""
    later = Parted(samples[1:]).table
    return pd.concat([samples[0].read(), sample_of(later, _MOST_SAMPLED)])


def _reading(name: str, first: Part, sample: Part, settings: LogSettings) -> pd.DataFrame:
    """The sample as it is parsed; or nothing, if the file cannot be parsed piece by piece."""
    head = first.read(rows=np.arange(min(first.rows, _FIRST_ROWS)))
    sampled = sample.read()
    rows = pd.concat([head, sampled]).drop_duplicates(LINE, ignore_index=True)
    warnings: list[str] = []
    try:
        layout = detect_layout(name, rows, settings)
        if _needs_other_rows(layout):
            return pd.DataFrame()
        parsed = parse_drop(name, rows, settings, layout, warn=warnings.append)[0]
    except InputError:  # All its rows may settle what these leave open.
        return pd.DataFrame()
    parsed = _comparable(parsed[parsed[LINE].isin(sampled[LINE])], layout)
    # While a file grows, these stay the same unless it is now read otherwise.
    last_line = first.read([LINE], np.array([first.rows - 1]))[LINE].item()
    read_as = digest(parsed[parsed[LINE] <= last_line].to_csv(), sorted(telling_rows(sampled)))
    parsed.attrs = {"layout": layout.as_facts(), "read as": read_as, "warnings": warnings}
    return parsed


def _needs_other_rows(layout: Layout) -> bool:
    """Whether a row can be read only beside the other rows of its case, or of its opening time."""
    may_be_lines = any(doubt.kind == "lines_of_cases" for doubt in layout.doubts)
    return not layout.columns.case or layout.columns.shape == "history" or may_be_lines


def _habits(file: _File, parts: list[Part], agreed: str, cache: Cache) -> Habits:
    wanted = [Wanted("", f"{part.key}-{agreed}", partial(_surveyed, file, part)) for part in parts]
    surveys = cache.parts("tickets", wanted, is_large=True)
    found = cache.part("habits", "", key_of_all(parts), partial(_habits_as_facts, surveys, file.layout))
    return Habits(**found.facts["habits"])


def _surveyed(file: _File, part: Part) -> pd.DataFrame:
    rows = Parted([part, file.sample]).table
    try:
        return survey_tickets(file.name, rows, file.settings, file.layout)[: part.rows]
    except InputError:
        raise _ReadsOtherwiseError from None


def _habits_as_facts(surveys: list[Part], layout: Layout) -> pd.DataFrame:
    step = 1 + Parted(surveys).rows // _MOST_SURVEYED
    tickets = pd.concat([part.read(rows=np.arange(0, part.rows, step)) for part in surveys], ignore_index=True)
    nothing = pd.DataFrame()
    nothing.attrs = {"habits": asdict(habits_in(tickets, layout.columns))}
    return nothing


def _parsed(file: _File, part: Part, habits: Habits | None) -> pd.DataFrame:
    rows = Parted([part, file.sample]).table
    layout = file.layout
    try:
        table = parse_drop(file.name, rows, file.settings, layout, habits, warn=_ignore)[0]
    except InputError:
        raise _ReadsOtherwiseError from None
    ours = _comparable(table.loc[part.rows :], layout)
    # A column of numbers may hold text in this piece alone. It is then text in the whole log.
    if not ours.equals(file.reading.read().reindex(columns=ours.columns)):
        raise _ReadsOtherwiseError
    return with_facts(table.loc[: part.rows - 1], {file.name: layout}, {file.name: part.rows})


def _comparable(parsed: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """What must come out alike of the sample. How a ticket ends is left out, since the habits settle that."""
    parsed = parsed.drop(columns=FAR_TIME)
    if layout.columns.shape != "events":
        parsed = parsed.drop_duplicates(LINE).drop(columns=[SAYS, NOTES, PROBLEM])
    return parsed.reset_index(drop=True)


def _warn(warnings: list[str]) -> pd.DataFrame:
    for warning in warnings:
        logger.warning(warning)
    return pd.DataFrame()


def _ignore(_warning: str) -> None:
    """The sample's warnings stand for those of all pieces."""
