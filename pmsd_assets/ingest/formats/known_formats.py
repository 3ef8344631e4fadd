"""The file formats: their endings, how their content is told, and their readers. A new format is an entry here."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pmsd_assets.config.log import FileSettings
from pmsd_assets.ingest.formats import foreign
from pmsd_assets.ingest.formats.change_rows import wants_history
from pmsd_assets.ingest.formats.delimited import read_delimited
from pmsd_assets.ingest.formats.encoding import rough_text, to_utf8
from pmsd_assets.ingest.formats.grid import Sheets
from pmsd_assets.ingest.formats.html_tables import read_html
from pmsd_assets.ingest.formats.json_documents import read_json
from pmsd_assets.ingest.formats.ocel import refuse_database
from pmsd_assets.ingest.formats.records import ARROW_STREAM_MARK, read_arrow, read_orc, read_parquet
from pmsd_assets.ingest.formats.table import IsKnownName
from pmsd_assets.ingest.formats.workbook import read_workbook
from pmsd_assets.ingest.formats.xes import read_xes
from pmsd_assets.ingest.formats.xml_spreadsheet import read_xml_spreadsheet

# A text format is told by this many first bytes, after byte-order marks and blanks.
_OPENING_BYTES = 2**14
_MARKS_AND_BLANKS = b"\xef\xbb\xbf\xff\xfe \t\r\n"
# What may stand before the first element of XML or HTML.
_PROLOGUE = rb"(?:\s|<\?.*?>|<!--.*?-->)*+"
_DOCTYPE = rb"(?:<!DOCTYPE[^\[>]*(?:\[.*?\])?\s*>)?"
_FIRST_ELEMENT = (
    _PROLOGUE + _DOCTYPE + _PROLOGUE + rb"<(?:[\w.-]+:)?(?P<name>[A-Za-z_][\w.-]*)(?:\s[^<>]*)?/?>\s*(?:<|$)"
)
_HTML_TAGS = rb"!doctype\s+html|html|head|body|meta|title|style|link|script|table|div|span|p|h\d|center|font|form|br|b"


@dataclass(frozen=True)
class Source:
    """A file to read: its name for messages, its bytes, how the study spells it, and the test of column names."""

    name: str
    data: bytes
    settings: FileSettings
    is_known: IsKnownName

    @cached_property
    def opening(self) -> bytes:
        """The first bytes, as ASCII even if the file is UTF-16."""
        return self.data[:_OPENING_BYTES].replace(b"\0", b"").lstrip(_MARKS_AND_BLANKS)

    @cached_property
    def is_binary(self) -> bool:
        return foreign.is_binary(rough_text(self.data[:_OPENING_BYTES], self.settings.encoding))

    @cached_property
    def xml_root(self) -> str | None:
        """The name of the first element. The header of a CSV file, such as `<id>,<date>`, closes none."""
        element = re.match(_FIRST_ELEMENT, self.opening, re.DOTALL)
        if element and re.search(rb"</|/>", self.opening):
            return element["name"].decode()
        return None

    def opens_with(self, pattern: bytes) -> bool:
        return bool(re.match(pattern, self.opening, re.IGNORECASE | re.DOTALL))

    def utf8(self) -> bytes:
        return to_utf8(self.name, self.data, self.settings.encoding)


@dataclass(frozen=True)
class Format:
    """A file format.

    Attributes:
        fits: Whether a file's content is in this format.
        read: Gives a table as from `text_table`, or the sheets of a workbook.
        suffixes: The endings by which a file in a folder or an archive is taken for a log.
        doubtful_suffixes: Endings that the notes and metadata beside a log have too.
        typed: Whether it stores numbers as numbers, so that their decimal mark is a point.
        has_footers: Whether totals and notes may follow the data.
    """

    fits: Callable[[Source], bool]
    read: Callable[[Source], pd.DataFrame | Sheets]
    suffixes: tuple[str, ...] = ()
    doubtful_suffixes: tuple[str, ...] = ()
    typed: bool = False
    has_footers: bool = True


# The first format that fits a file reads it.
FORMATS = (
    Format(
        fits=lambda file: file.data.startswith(b"PAR1"),
        read=lambda file: read_parquet(file.name, file.data),
        suffixes=(".parquet",),
        typed=True,
    ),
    Format(
        fits=lambda file: file.data.startswith((b"ARROW1\0", b"FEA1\0", ARROW_STREAM_MARK)),
        read=lambda file: read_arrow(file.name, file.data),
        suffixes=(".feather", ".arrow"),
        typed=True,
    ),
    Format(
        # A CSV file may begin with these letters too.
        fits=lambda file: file.data.startswith(b"ORC") and file.is_binary,
        read=lambda file: read_orc(file.name, file.data),
        suffixes=(".orc",),
        typed=True,
    ),
    Format(
        # A ZIP archive (.xlsx, .ods) or an OLE file (.xls).
        fits=lambda file: file.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        read=lambda file: read_workbook(file.name, file.data, file.settings.sheet),
        suffixes=(".xlsx",),
        doubtful_suffixes=(".xlsm", ".xlsb", ".ods"),
        typed=True,
    ),
    Format(
        fits=lambda file: file.data.startswith(b"SQLite format 3\0"),
        read=lambda file: refuse_database(file.name, file.data),
    ),
    Format(
        fits=lambda file: foreign.by_first_bytes(file.data) is not None,
        read=lambda file: foreign.refuse(file.name, foreign.by_first_bytes(file.data)),
    ),
    Format(
        fits=lambda file: file.is_binary,
        read=lambda file: foreign.refuse(file.name, foreign.BINARY_DATA),
    ),
    Format(
        fits=lambda file: file.opens_with(_PROLOGUE + rb"<(\w+:)?Workbook[\s>]"),
        read=lambda file: read_xml_spreadsheet(file.name, file.data, file.settings.encoding, file.settings.sheet),
    ),
    Format(
        fits=lambda file: file.opens_with(_PROLOGUE + rb"<(" + _HTML_TAGS + rb")[\s>/]"),
        read=lambda file: read_html(file.name, file.data, file.settings.encoding, file.settings.sheet, file.is_known),
        # An .xls file is as often a page as a workbook, so its ending does not vouch for its numbers.
        doubtful_suffixes=(".html", ".htm", ".xls"),
    ),
    Format(
        fits=lambda file: file.xml_root not in (None, "log"),
        read=lambda file: foreign.refuse(file.name, foreign.by_xml_root(file.xml_root)),
    ),
    Format(
        fits=lambda file: file.opening.startswith((b"<?xml", b"<log", b"<!")),
        read=lambda file: read_xes(file.name, file.data, file.settings.encoding),
        suffixes=(".xes",),
        doubtful_suffixes=(".xmlocel",),
        typed=True,
        has_footers=False,
    ),
    Format(
        fits=lambda file: file.opens_with(rb"\{|\[[\s\[]*[{\]]") or ".jsonl" in file.name.lower(),
        read=lambda file: read_json(
            file.name, file.utf8(), file.settings.sheet, file.is_known, wants_history(file.settings)
        ),
        suffixes=(".jsonl", ".ndjson"),
        doubtful_suffixes=(".json", ".jsonocel"),
        typed=True,
    ),
    Format(
        fits=lambda _: True,
        read=lambda file: read_delimited(file.name, file.utf8(), file.settings.delimiter, file.is_known),
        suffixes=(".csv", ".tsv", ".txt"),
    ),
)
DOUBTFUL_SUFFIXES = tuple(suffix for entry in FORMATS for suffix in entry.doubtful_suffixes)
LOG_SUFFIXES = (*(suffix for entry in FORMATS for suffix in entry.suffixes), *DOUBTFUL_SUFFIXES)
TYPED_SUFFIXES = tuple(s for entry in FORMATS if entry.typed for s in (*entry.suffixes, *entry.doubtful_suffixes))


def format_of(file: Source) -> Format:
    return next(entry for entry in FORMATS if entry.fits(file))
