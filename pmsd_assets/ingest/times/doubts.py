"""What happens when a file's times can be read in several ways."""

from dataclasses import dataclass

import numpy as np

from pmsd_assets.errors import InputError, logger


@dataclass(frozen=True)
class Doubts:
    """Puts questions about the distinct `values` of a file, which first stand on `lines`.

    If `silent`, nothing is raised or logged, and the caller goes on with its likeliest reading.
    """

    file: str
    values: list[str]
    lines: np.ndarray
    silent: bool = False

    def ask(self, row: int, cause: str, remedy: str) -> None:
        """Stop the run. `cause` continues a sentence that begins with the value."""
        if not self.silent:
            raise InputError(f"{self.file}, line {self.lines[row]}", f"{self.values[row]!r} {cause}", remedy)

    def warn(self, row: int, cause: str, remedy: str) -> None:
        """As `ask`, but the run goes on."""
        if not self.silent:
            logger.warning(f"{self.file}, line {self.lines[row]}: {self.values[row]!r} {cause}. {remedy}")
