"""A CSV file in pieces must be read as it is whole: the same rows and lines, warnings and errors."""

import logging
import random
from contextlib import contextmanager
from datetime import datetime, timedelta
from logging.handlers import BufferingHandler
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets.config import limits
from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest import pieces
from pmsd_assets.ingest.formats import delimited_rows
from pmsd_assets.ingest.reading import read_drop
from pmsd_assets.lake import piece_parts
from pmsd_assets.lake.drop_parts import parsed_drops, raw_parts
from pmsd_assets.lake.event_parts import event_parts
from pmsd_assets.lake.parts import Cache, Parted

# A field as the file spells it, and its value. `|` stands for the delimiter.
FIELDS = {
    "plain": "plain",
    "": "",
    '24" monitor': '24" monitor',
    '5" or 6"': '5" or 6"',
    '"one| two"': "one| two",
    '"one\ntwo"': "one\ntwo",
    '"\n\n"': "\n\n",
    '"he said| ""no""\n""never"""': 'he said| "no"\n"never"',
    '"ends with a delimiter|"': "ends with a delimiter|",
    '"Urgent" call': "Urgent call",
    '""': "",
    " after a blank": "after a blank",
    ' "quoted after\na blank"': "quoted after\na blank",
    '"before a blank" ': "before a blank ",
}
# By encoding, what its people are called. Alone, some of these would be guessed otherwise.
NAMES = {
    "utf-8": ["Dvořák", "Иванов"],
    "utf-8-sig": ["Zoë"],
    "cp1250": ["Dvořák", "Šťastný", "Růžička"],
    "cp1251": ["Иванов Пётр", "Ян"],
    "cp1252": ["Zoë", "Ã©"],
}
HEADER = ["case", "activity", "timestamp", "note"]


@contextmanager
def messages():
    handler = BufferingHandler(capacity=1000)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield lambda: [record.getMessage() for record in handler.buffer]
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def on_disk(data):
    with TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_bytes(data)
        yield path


def outcome(read):
    """What a user gets: tables as text and the messages, or an error."""
    with messages() as said:
        try:
            return [table.to_csv(index=False) for table in read()], sorted(said())
        except InputError as error:
            return str(error)


def raw_in_pieces(path, log, piece_bytes):
    with patch.object(pieces, "PIECE_BYTES", piece_bytes):
        found = pieces.pieces_of(path.name, path, log)
    assert len(found) > 1
    return pd.concat([pieces.read_piece(path.name, path, piece, log, "") for piece in found], ignore_index=True)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    notes=st.lists(st.sampled_from(list(FIELDS)), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t"),
    line_end=st.sampled_from(["\n", "\r\n"]),
    piece_bytes=st.integers(200, 500),
    chance=st.integers(0, 999).map(random.Random),
)
def test_each_row_has_its_values_and_its_line_wherever_the_file_is_cut(notes, delimiter, line_end, piece_bytes, chance):
    text = "Export of the desk\n" + "|".join(HEADER) + "\n"
    expected = []
    for number in range(40):
        spelling = chance.choice(notes)
        kind = chance.choices(["full", "short", "long", "after a gap"], [12, 1, 1, 1])[0]
        text += "\n" if kind == "after a gap" else ""
        line = text.count("\n") + 1
        ending = {"short": "", "long": f"|{spelling}|surplus"}.get(kind, f"|{spelling}")
        text += f"c{number}|Check|2024-01-13{ending}\n"
        note = "" if kind == "short" else FIELDS[spelling].replace("|", delimiter)
        expected.append([line, f"c{number}", note, "has 5 fields, but the header has 4" if kind == "long" else ""])

    with on_disk(text.replace("|", delimiter).replace("\n", line_end).encode()) as path:
        log = LogSettings(path=str(path))
        for raw in (read_drop(path.name, path, log, None), raw_in_pieces(path, log, piece_bytes)):
            assert raw[["source_line", "case", "note", "source_problem"]].fillna("").to_numpy().tolist() == expected


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    encoding=st.sampled_from(list(NAMES)),
    names=st.dictionaries(st.integers(0, 59), st.integers(0, 2), max_size=8),
    slips=st.dictionaries(
        st.integers(0, 59), st.sampled_from([b'"open', b'"a\nb"c', b"\xe9", b'24" monitor']), max_size=2
    ),
    declared=st.sampled_from([None, None, "utf-8", "cp1250"]),
    piece_bytes=st.integers(200, 500),
)
def test_pieces_get_the_encoding_the_warnings_and_the_errors_of_the_whole(
    encoding, names, slips, declared, piece_bytes
):
    data = (",".join(HEADER) + "\n").encode(encoding)
    for number in range(60):
        name = NAMES[encoding][names[number] % len(NAMES[encoding])] if number in names else "Ann"
        note = slips.get(number, name.encode(encoding.removesuffix("-sig")))
        data += b"c%d,Check,2024-01-13,%s\n" % (number, note)

    with on_disk(data) as path:
        log = LogSettings(path=str(path), encoding=declared)
        whole = outcome(lambda: [read_drop(path.name, path, log, None)])
        in_pieces = outcome(lambda: [raw_in_pieces(path, log, piece_bytes)])
    # Of two faults, either may be named first.
    has_two_faults = isinstance(whole, str) and "is not text" in whole and "quoting" in in_pieces
    assert in_pieces == whole or has_two_faults


@pytest.mark.parametrize("note", ['"one\ntwo"', '"he said, ""no"""', '"one\ntwo",surplus'])
def test_arrow_reads_all_but_the_uneven_rows(note):
    body = f"c1,{note}\n" + "c2,plain\n" * 100 + "Total\n"
    with patch.object(delimited_rows, "split_rows", wraps=delimited_rows.split_rows) as by_python:
        table = delimited_rows.read_rows("log.csv", body.encode(), ["case", "note"], ",", 1)
    assert len(table) == 102
    assert "plain" not in by_python.call_args.args[0]


@pytest.mark.parametrize("row", ['c2,"{}"', 'c2,"{}",surplus'])
def test_a_field_beyond_the_limit_is_named_by_its_line(row):
    body = 'c1,"one\ntwo"\n' + row.format("x" * (limits.MAX_FIELD_CHARACTERS + 1))
    with pytest.raises(InputError, match=r"line 4: a field is longer than the limit"):
        delimited_rows.read_rows("log.csv", body.encode(), ["case", "note"], ",", 1)


ROWS = 240
SOME_ROWS = st.sets(st.integers(0, ROWS - 1), max_size=14)


def opening(number, is_late_in_the_month):
    """Only a late day tells the order of day and month."""
    day = 25 if is_late_in_the_month else 1 + number % 10
    return datetime(2024, 1 + number // 24, day, 9, number % 60)


def whole_and_in_pieces(lines):
    """The outcome of reading the lines as one and in pieces, and the number of parsed parts."""

    def read(cache):
        events, rejected = event_parts(raw_parts(log, cache), log, cache, by_month=False)
        logger.info(events.facts)
        # A finding's example gets its line from these rows.
        parsed = Parted(parsed_drops(raw_parts(log, cache), log, cache)[0])
        return events.table, rejected, parsed.read(["case", "start", "source_line"])

    with (
        on_disk("\n".join(lines).encode()) as path,
        patch.object(pieces, "PIECE_BYTES", 3000),
        patch.object(piece_parts, "_SAMPLED_ROWS", 3),
        patch.object(piece_parts, "_FIRST_ROWS", 30),
    ):
        log = LogSettings(path=str(path))
        cache = Cache(path.parent / "cache")
        whole = outcome(lambda: read(Cache()))
        in_pieces = outcome(lambda: read(cache))
        parts = 0 if isinstance(whole, str) else len(parsed_drops(raw_parts(log, cache), log, cache)[0])
    return whole, in_pieces, parts


@settings(derandomize=True, max_examples=8, deadline=None)
@given(
    spelling=st.sampled_from(["%m.%d.%Y %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %H:%M"]),
    late_days=st.sets(st.integers(0, ROWS - 1), max_size=2),
    costs=st.dictionaries(st.integers(0, ROWS - 1), st.sampled_from(["1,234", "0,5", "2.25", "free"]), max_size=3),
    unreadable=st.integers(0, ROWS - 1),
)
def test_events_in_pieces_get_the_date_order_and_the_decimal_mark_of_the_whole(spelling, late_days, costs, unreadable):
    lines = ["case;activity;timestamp;cost"]
    for number in range(ROWS):
        time = "soon" if number == unreadable else opening(number, number in late_days).strftime(spelling)
        lines.append(f"c{number // 2};{['Check', 'Decide'][number % 2]};{time};{costs.get(number, 7)}")
    whole, in_pieces, _ = whole_and_in_pieces(lines)
    assert in_pieces == whole


@settings(derandomize=True, max_examples=5, deadline=None)
@given(own_status=SOME_ROWS, undated=SOME_ROWS, phrases=SOME_ROWS, instant=st.sampled_from([0, 80, 160]))
def test_tickets_in_pieces_end_as_they_do_in_the_whole(own_status, undated, phrases, instant):
    lines = ["key,created,resolved,status"]
    for number in range(ROWS):
        opened = opening(number, is_late_in_the_month=False)
        closed = opened + timedelta(hours=0 if number < instant else number)
        closing = "" if number in undated else "Not captured" if number in phrases else closed
        status = "Handed over" if number in own_status or number % 20 == 7 else "Done"
        lines.append(f"T-{number},{opened},{closing},{status}")
    whole, in_pieces, parts = whole_and_in_pieces(lines)
    assert in_pieces == whole
    assert parts > 2


@pytest.mark.parametrize(("late_day", "warnings", "second_day"), [(None, 1, "2024-02-01"), (200, 0, "2024-01-02")])
def test_dotted_dates_are_warned_of_once_and_only_if_no_piece_settles_them(late_day, warnings, second_day):
    times = [opening(number, number == late_day) for number in range(ROWS)]
    lines = ["case,activity,timestamp", *(f"c{row},Check,{time:%m.%d.%Y %H:%M}" for row, time in enumerate(times))]
    _, ((events, *_), said), parts = whole_and_in_pieces(lines)
    assert sum("is read with the day first" in message for message in said) == warnings
    assert f"c1,Check,,{second_day} 09:01" in events
    assert parts > 1
