"""What the readers of XML share: a parser that expands no entities, and errors that name their line."""

import re
from xml.parsers import expat

from pmsd_assets.errors import InputError


def local_name(tag: str) -> str:
    return tag.rpartition(":")[2]


def new_parser(name: str) -> expat.XMLParserType:
    """A parser of UTF-8 for the file `name`. It refuses a DOCTYPE."""
    parser = expat.ParserCreate("utf-8")

    def refuse_doctype(*_: object) -> None:
        cause = "declares a DOCTYPE; entities are never expanded or fetched"
        raise InputError(f"{name}, line {parser.CurrentLineNumber}", cause, "Remove the declaration; a log needs none.")

    parser.StartDoctypeDeclHandler = refuse_doctype
    return parser


def parse(name: str, parser: expat.XMLParserType, data: bytes) -> None:
    """Run the parser over UTF-8, whatever encoding the text still declares."""
    blank_lines = data.count(b"\n", 0, max(data.find(b"<"), 0))
    try:
        parser.Parse(re.sub(rb"\A\s*(<\?xml[^>]*>)?", b"\n" * blank_lines, data, count=1), True)
    except expat.ExpatError as error:
        cause = f"is not well-formed XML ({expat.ErrorString(error.code)})"
        raise InputError(f"{name}, line {error.lineno}", cause, "If it is cut off, copy or export it again.") from None
