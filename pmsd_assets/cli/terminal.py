"""Exit statuses, and text, tables and paths for the terminal."""

import re
from collections.abc import Sequence
from pathlib import Path

# Exit statuses.
OK = 0
FAILED = 1
BAD_INPUT = 2
# As a shell reports Ctrl-C: 128 plus the signal's number.
INTERRUPTED = 130


def printable(text: str) -> str:
    """Text from a log must not drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def with_window(name: str, window: str | None) -> str:
    """Such as `sd_log [1d]`; the name alone if it has no window."""
    return f"{name} [{window}]" if window else name


def short_path(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if isinstance(path, Path) and path.is_relative_to(Path.cwd()) else path
