"""What happens when a file's times can be read in several ways."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmsd_assets.errors import InputError, logger

# Takes the text of a warning.
Warn = Callable[[str], None]


@dataclass(frozen=True)
class Doubts:
    """Puts questions about the distinct `values` of a table, which first stand in `files` on `lines`.

    If `silent`, nothing is raised or logged, and the caller goes on with its likeliest reading.
    """

    files: Sequence[str]
    values: list[str]
    lines: np.ndarray
    silent: bool = False
    say: Warn = logger.warning

    def ask(self, row: int, cause: str, remedy: str) -> None:
        """Stop the run. `cause` continues a sentence that begins with the value."""
        if not self.silent:
            raise InputError(self._place(row), f"{self.values[row]!r} {cause}", remedy)

    def warn(self, row: int, cause: str, remedy: str) -> None:
        """As `ask`, but the run goes on."""
        if not self.silent:
            self.say(f"{self._place(row)}: {self.values[row]!r} {cause}. {remedy}")

    def _place(self, row: int) -> str:
        return f"{self.files[row]}, line {self.lines[row]}"
