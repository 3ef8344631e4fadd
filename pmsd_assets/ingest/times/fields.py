"""The fields of many spelled times, as arrays."""

import re
import unicodedata

import numpy as np

from pmsd_assets.ingest.clock import DAY, SECOND
from pmsd_assets.ingest.times.compact import with_separators
from pmsd_assets.ingest.times.layouts import DIGIT_FIELDS, layout_of

_DIGITS_AS_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_MICROSECOND_DIGITS = 6
# No zone lies further from Greenwich, in hours.
_LARGEST_OFFSET = 18


def shape_of(value: str) -> str:
    """The text with every digit written as 9."""
    return value.encode(errors="replace").translate(_DIGITS_AS_NINES).decode()


class Fields:
    """The values of a column, taken apart. A field that a value lacks is 0 or empty.

    Attributes:
        layouts: The layout of each distinct shape.
        codes: For each value, its place in `layouts`.
    """

    def __init__(self, values: list[str]) -> None:
        values = with_separators([value if value.isascii() else _with_ascii_digits(value) for value in values])
        shapes: dict[str, int] = {}
        self.codes = np.array([shapes.setdefault(shape_of(value), len(shapes)) for value in values], "int64")
        self.layouts = [layout_of(shape) for shape in shapes]
        self._spans = np.array([layout.digits for layout in self.layouts], "int64").reshape(-1, len(DIGIT_FIELDS), 2)
        characters = np.frombuffer("".join(values).encode(errors="replace"), "uint8")
        self._digits = characters[(characters >= ord("0")) & (characters <= ord("9"))] - ord("0")
        counts = self.spread([shape.count("9") for shape in shapes]).astype("int64")
        self._first_digits = np.cumsum(counts) - counts

    def spread(self, by_layout: list) -> np.ndarray:
        """One entry for each value, from one for each layout."""
        return np.array(by_layout)[self.codes]

    def having(self, attribute: str, *wanted: object) -> np.ndarray:
        """Whether that attribute of each value's layout is among the wanted."""
        return self.spread([getattr(layout, attribute) in wanted for layout in self.layouts])

    def words(self, attribute: str) -> list[str]:
        """The distinct words in that attribute, in the order of the column."""
        return [word for word in dict.fromkeys(getattr(layout, attribute) for layout in self.layouts) if word]

    def width(self, field: str) -> np.ndarray:
        """How many digits the field has in each value."""
        return self._spans[:, DIGIT_FIELDS.index(field), 1][self.codes]

    def number(self, field: str) -> np.ndarray:
        """The field of each value as a whole number, cut after six digits."""
        first = self._first_digits + self._spans[:, DIGIT_FIELDS.index(field), 0][self.codes]
        width = self.width(field)
        numbers = np.zeros(len(width), "int64")
        for place in range(min(width.max(initial=0), _MICROSECOND_DIGITS)):
            digit = self._digits.take(first + place, mode="clip")
            numbers = np.where(place < width, numbers * 10 + digit, numbers)
        return numbers

    def since_midnight(self) -> np.ndarray:
        """The time of day less the offset, if one is written; NaT if impossible. 24:00 and a leap second are valid."""
        hour = self.number("hour")
        minute = self.number("minute")
        second = self.number("second")
        on_twelve_hour_clock = self.having("half", "a", "p") & (hour <= 12)
        hour = np.where(on_twelve_hour_clock, hour % 12 + 12 * self.having("half", "p"), hour)
        seconds = hour * 3600 + minute * 60 + second
        fraction = self.number("fraction") * 10 ** np.maximum(_MICROSECOND_DIGITS - self.width("fraction"), 0)
        sign = self.spread([layout.offset_sign for layout in self.layouts])
        zone_hour = self.number("zone_hour")
        offset_minutes = sign * (zone_hour * 60 + self.number("zone_minute"))
        spans = ((seconds - offset_minutes * 60) * SECOND + fraction).astype("timedelta64[us]")
        impossible = (seconds > DAY // SECOND) | (minute > 59) | (second > 60) | (zone_hour > _LARGEST_OFFSET)
        spans[impossible] = np.timedelta64("NaT", "us")
        return spans


def _with_ascii_digits(value: str) -> str:
    """Also turns full-width punctuation and no-break spaces into the plain ones."""
    return re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), unicodedata.normalize("NFKC", value))
