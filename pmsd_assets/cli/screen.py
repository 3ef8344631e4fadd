"""Labelled paragraphs and tables, fitted to the terminal. In a pipe they are plain text."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pmsd_assets import progress
from pmsd_assets.cli.terminal import printable
from pmsd_assets.report.news import as_text, markdown_item

MOST_LINES = 20
_LABEL_WIDTH = 10
# Longer lines are hard to read. A pipe gets this width too, unless COLUMNS is set.
_WIDEST_TEXT = 100
_NARROWEST = 40
_FEWEST_ROWS = 3
_LABEL_STYLES = {"Careful": "bold yellow", "Answer": "bold green", "Forecast": "bold green"}
_DATE = re.compile(r"\b\d\d? [A-Z][a-z]{2,8}\b( \d{4})?")
# Stands for a space while lines are wrapped. `printable` leaves none in a text.
_GLUE = "\0"
_NOTICE_STYLES = {"warning:": "bold yellow", "error:": "bold red"}
_VERDICT_STYLES = {
    r"\[do not trust\]|^Do not trust": "bold red",
    r"^(Use with care|Untested)": "yellow",
    r"^Trust": "green",
}


@dataclass(frozen=True)
class Part:
    """A paragraph, or a table.

    Attributes:
        label: Stands before the paragraph, unless the part above has the same.
        text: The paragraph.
        rows: The table, a header first.
        spare: 0 for what must be shown. Where room is short, the highest go first.
        is_path: Whether the text must stay on one line.
    """

    label: str
    text: str = ""
    rows: list[list[str]] = field(default_factory=list)
    spare: int = 0
    is_path: bool = False


def width() -> int:
    if sys.stdout.isatty() or os.environ.get("COLUMNS"):
        return max(shutil.get_terminal_size().columns, _NARROWEST)
    return _WIDEST_TEXT


def show(parts: Sequence[Part]) -> None:
    progress.clear()
    console = Console(highlight=False, soft_wrap=True)
    for line in lines_of(parts, width()):
        console.print(line)
    sys.stdout.flush()


def show_notice(prefix: str, text: str) -> None:
    """A message on stderr. Lines after its first are commands to copy, and stay whole."""
    console = Console(stderr=True, highlight=False, soft_wrap=True)
    first, *others = text.split("\n")
    notice = Text("\n".join([*wrapped(first, console.width), *others]), "" if prefix.strip() else "dim")
    notice.stylize(_NOTICE_STYLES.get(prefix.strip(), ""), 0, len(prefix))
    console.print(notice)


def fitted(parts: Sequence[Part], most_lines: int = MOST_LINES) -> list[Part]:
    """Without what can be spared, as far as that is needed. A table loses rows before it goes."""
    kept = [part for part in parts if part.text or part.rows]
    while len(lines_of(kept, width())) > most_lines and any(part.spare for part in kept):
        place = max(range(len(kept)), key=lambda place: (kept[place].spare, place))
        part = kept.pop(place)
        if len(part.rows) > 1 + _FEWEST_ROWS:
            kept.insert(place, Part(part.label, rows=part.rows[:-1], spare=part.spare))
    return kept


def lines_of(parts: Sequence[Part], columns: int) -> list[Text]:
    lines = []
    label_above = ""
    for part in parts:
        label = "" if part.label == label_above else part.label
        label_above = part.label
        if part.rows:
            lines += _table_lines(part.rows, columns)
        elif part.text:
            lines += _paragraph_lines(label, part, columns)
    return lines


def wrapped(text: str, columns: int) -> list[str]:
    """No word, path, flag or date is broken."""
    glued = _DATE.sub(lambda date: date[0].replace(" ", _GLUE), text)
    lines = textwrap.wrap(glued, min(columns, _WIDEST_TEXT), break_long_words=False, break_on_hyphens=False)
    return [line.replace(_GLUE, " ") for line in lines]


def _paragraph_lines(label: str, part: Part, columns: int) -> list[Text]:
    text = printable(" ".join(part.text.split("\n")))
    lines = []
    for line in [text] if part.is_path else wrapped(text, min(columns, _WIDEST_TEXT) - _LABEL_WIDTH):
        body = Text(line, "bold" if part.label == "Question" else "")
        for pattern, style in _VERDICT_STYLES.items():
            body.highlight_regex(pattern, style)
        lines.append(Text.assemble((label.ljust(_LABEL_WIDTH), _LABEL_STYLES.get(label, "bold cyan")), body))
        label = ""
    return lines


def _table_lines(rows: list[list[str]], columns: int) -> list[Text]:
    """It stands under the paragraphs' text if it fits there."""
    header, *body = [[Text(printable(" ".join(cell.split()))) for cell in row] for row in rows]
    table = Table(box=None, pad_edge=False, header_style="dim")
    for cell in header:
        table.add_column(cell, overflow="fold")
    for row in body:
        for cell in row:
            cell.highlight_regex(r"\[do not trust\]", "bold red")
        table.add_row(*row)
    needed = Console(width=sys.maxsize).measure(table).maximum
    indent = _LABEL_WIDTH if needed + _LABEL_WIDTH <= columns else 2
    lines = []
    for segments in Console(width=columns - indent).render_lines(table, pad=False):
        line = Text.assemble(" " * indent, *((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        lines.append(line)
    return lines


def as_markdown(parts: Sequence[Part]) -> str:
    blocks = []
    for part in parts:
        if part.rows:
            header, *body = ["| " + " | ".join(map(as_text, row)) + " |" for row in part.rows]
            blocks.append("\n".join(["", header, "|---" * len(part.rows[0]) + "|", *body, ""]))
        elif part.text:
            blocks.append(markdown_item(part.label, part.text))
    return printable("\n".join(blocks))
