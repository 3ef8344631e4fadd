"""Time windows and spans as users write them: 15min, 8h, 1d, 2w, 1mo."""

import re
from dataclasses import dataclass
from datetime import timedelta

from pmsd_assets.config import limits

_MINUTES = {"min": 1, "h": 60, "d": 1440, "w": 10080, "mo": 43830}
_SPELLING = re.compile(r"([1-9]\d*)\s*(min|h|d|w|mo)")


class SpanTooLongError(ValueError):
    """The text is a length of time, but beyond the limit."""


@dataclass(frozen=True)
class Window:
    count: int
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Window":
        match = _SPELLING.fullmatch(text.strip().lower())
        if not match:
            raise ValueError(f"{text!r} is not a length of time; write a whole number and min, h, d, w or mo, as in 8h")
        if float(match[1]) * _MINUTES[match[2]] > limits.MAX_SPAN_YEARS * 12 * _MINUTES["mo"]:
            raise SpanTooLongError(f"{text!r} is too long; write a span of at most {limits.MAX_SPAN_YEARS} years")
        return cls(int(match[1]), match[2])

    @property
    def length(self) -> timedelta:
        """The nominal length; a month counts as a twelfth of a year."""
        return timedelta(minutes=self.count * _MINUTES[self.unit])

    def __str__(self) -> str:
        return f"{self.count}{self.unit}"
