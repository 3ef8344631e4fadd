"""Numbers as people type them: 1,2 and +20% and 10d."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from pmsd_assets.config.window import MINUTES, unit_of

_TYPED = re.compile(r"([+-]?)\s*([\d.,]+)\s*(%|[a-z]*)")
_GROUPED = r"[1-9]\d{0,2}(%s\d{3})+"
_NUMBER_OR_TEXT = WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "string"}]})
_DAYS_A_WEEK = 7


@dataclass(frozen=True)
class Typed:
    """A number with what was written around it.

    Attributes:
        number: With its sign.
        unit: '', '%', 'x', or a unit of time such as 'd'.
        is_signed: Whether a sign was written, which makes a percentage a change.
    """

    number: float
    unit: str = ""
    is_signed: bool = False

    @property
    def is_time(self) -> bool:
        return self.unit in MINUTES

    def hours(self, hours_a_day: float = 24, days_a_week: float = _DAYS_A_WEEK) -> float:
        """A length of time on a clock whose days and weeks are this long."""
        hours = self.number * MINUTES[self.unit] / MINUTES["h"]
        if self.unit in ("min", "h"):
            return hours
        return hours * hours_a_day / 24 * (1 if self.unit == "d" else days_a_week / _DAYS_A_WEEK)

    def __str__(self) -> str:
        sign = "+" if self.is_signed else ""
        return f"{self.number:{sign}.15g}{self.unit}"


def typed(value: Any) -> Typed:
    """Read a number, a percentage, a factor such as 2x, or a length of time. Anything else raises ValueError."""
    text = str(value).strip().lower().replace("\u2212", "-").replace("\xd7", "x")
    try:
        if math.isfinite(number := float(text)):
            return Typed(number)
    except ValueError:
        pass
    if match := _TYPED.fullmatch(re.sub(r"^[x*]\s*(.*)", r"\1x", text)):
        sign, digits, word = match.groups()
        unit = word if word in ("", "%", "x") else unit_of(word)
        if unit is not None and math.isfinite(number := _decimal(digits)):
            return Typed(-number if sign == "-" else number, unit, bool(sign) and unit == "%")
    raise ValueError(f"{str(value)[:80]!r} is not allowed; write a number, as in 1.2, +20% or 10d")


def _decimal(digits: str) -> float:
    """With a point or a comma before the fraction, and the other between thousands. NaN if it is no number."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        whole = digits.replace(",", "")
        fraction = digits.replace(",", ".")
        raise ValueError(f"{digits} can mean {whole} or {float(fraction):g}; write the one that you mean")
    marks = digits.count(".") + digits.count(",")
    for thousands_mark, decimal_mark in (",.", ".,"):
        grouped = _GROUPED % re.escape(thousands_mark) + rf"({re.escape(decimal_mark)}\d+)?"
        if marks > 1 and re.fullmatch(grouped, digits):
            return float(digits.replace(thousands_mark, "").replace(decimal_mark, "."))
    if re.fullmatch(r"\d+([.,]\d*)?|[.,]\d+", digits):
        return float(digits.replace(",", "."))
    return math.nan


def which_is_meant(share: float) -> tuple[str, str]:
    """The cause and the remedy for a percentage without a sign."""
    less = f", -{share:g}% for less" if share <= 100 else ""
    choices = f"+{share:g}% for more{less}, or {share / 100:g}x for that share of today's"
    return f"{share:g}% can mean several things", f"Which is meant? Write {choices}."


def _as_factor(value: Any) -> float:
    read = typed(value)
    if read.is_time:
        raise ValueError(f"{read} is a length of time, not a factor; write +20% or 1.2, or use set")
    if read.unit == "%" and not read.is_signed:
        raise ValueError("; ".join(which_is_meant(read.number)))
    factor = (100 + read.number) / 100 if read.unit == "%" else read.number
    if factor < 0:
        raise ValueError(f"{read} would leave less than nothing; write -10% or 0.9 for a tenth less")
    return factor


def _as_amount(value: Any) -> float | str:
    read = typed(value)
    if read.unit == "x":
        read = Typed(100 * read.number - 100, "%", is_signed=True)
    return str(read) if read.unit else read.number


def _as_number(value: Any) -> float:
    read = typed(value)
    if read.unit or read.number < 0:
        raise ValueError(f"{read} is not allowed; write a plain number of 0 or more")
    return read.number


def as_fraction(value: Any) -> float:
    """90% and 0.9 alike."""
    read = typed(value)
    if read.unit not in ("", "%"):
        raise ValueError(f"{read} is no share; write it as 90% or 0.9")
    return read.number / 100 if read.unit else read.number


def _as_share(value: Any) -> float:
    if not 0 < (share := as_fraction(value)) < 1:
        raise ValueError(f"{value} is no share between 0 and 1; write it as 90% or 0.9")
    return share


def _as_duration(value: Any) -> str:
    read = typed(value)
    if not read.is_time or read.number <= 0:
        raise ValueError(f"{read} is not a length of time; write a number and min, h, d, w or mo, as in 5d")
    return str(read)


Factor = Annotated[float, BeforeValidator(_as_factor), _NUMBER_OR_TEXT]
# A number, or a percentage or a time as text: what those mean depends on the variable.
Amount = Annotated[float | str, BeforeValidator(_as_amount), _NUMBER_OR_TEXT]
PlainNumber = Annotated[float, BeforeValidator(_as_number), _NUMBER_OR_TEXT]
Share = Annotated[float, BeforeValidator(_as_share), _NUMBER_OR_TEXT]
Duration = Annotated[str, BeforeValidator(_as_duration)]
