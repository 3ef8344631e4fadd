"""Faults that the user can mend, and the channel for warnings."""

import logging
from collections.abc import Iterable
from difflib import get_close_matches

logger = logging.getLogger("pmsd")


class InputError(ValueError):
    """Bad input or configuration. The message names the place, the cause and the remedy."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place, self.cause, self.remedy = place, cause, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}"


class UnusableWindowError(InputError):
    """One time window does not suit the log; the others may."""


class UnclearTicketsError(InputError):
    """A table may hold tickets. `guess` has the likeliest columns for the roles `opened` and `closed`."""

    def __init__(self, place: str, cause: str, remedy: str, guess: dict[str, tuple[str, ...]]) -> None:
        super().__init__(place, cause, remedy)
        self.guess = guess
        # An error comes back from a worker as its arguments.
        self.args = (place, cause, remedy, guess)


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists the first few."""
    names = list(valid)
    by_folded = {name.casefold(): name for name in names}
    if close := get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5):
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Use one of: {listed(names, 15)}." if names else "Remove it."


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names quoted and joined for a message, cut after `most`."""
    quoted = [repr(name[:80]) for name in names]
    shown = ", ".join(quoted[:most])
    if len(quoted) <= most:
        return shown
    return f"{shown} and {len(quoted) - most} more"
