"""From a date's three fields to its day. The order of day, month and year is decided once per file."""

import numpy as np

from pmsd_assets.config.log import FileSettings
from pmsd_assets.ingest.times.doubts import Doubts
from pmsd_assets.ingest.times.fields import Fields
from pmsd_assets.ingest.times.month_names import is_weekday, month_meanings
from pmsd_assets.ingest.times.numbered import NAT
from pmsd_assets.ingest.times.order import date_order

# Where the year, the month and the day stand.
_ORDERS = {"day_first": ("c", "b", "a"), "month_first": ("c", "a", "b"), "year_first": ("a", "b", "c")}
# Years of two digits below this lie in the 2000s, the others in the 1900s.
_CENTURY_PIVOT = 69
_YEAR_DIGITS = len("YYYY")
_SET_LANGUAGE = "Set language beside the file's path in a study file, to a code such as pl or hr."


def spelled_days(fields: Fields, settings: FileSettings, doubts: Doubts) -> np.ndarray:
    """The midnight of each date, or NaT. A long year or a month's name may settle its order; else the file does."""
    numbers = _date_numbers(fields, settings.language, doubts)
    short_year = (fields.width("a") < _YEAR_DIGITS) & (fields.width("c") < _YEAR_DIGITS)
    readings = {}
    for name, (year, month, day) in _ORDERS.items():
        readings[name] = _dates(numbers[year], numbers[month], numbers[day], short_year)
    year_first = (fields.width("a") == _YEAR_DIGITS) | fields.having("marks_year_first", True)
    name_first = fields.having("month_field", "a")
    name_second = fields.having("month_field", "b")
    days = np.select(
        [year_first, name_first, name_second],
        [readings["year_first"], readings["month_first"], readings["day_first"]],
        NAT,
    )
    in_digits = ~(year_first | name_first | name_second) & (fields.width("a") > 0)
    around_name = name_second & short_year & ~year_first
    order: str
    for unsure, orders in ((in_digits, list(_ORDERS)), (around_name, ["day_first", "year_first"])):
        if not unsure.any():
            continue
        if settings.date_order:
            order = settings.date_order if settings.date_order in orders else "day_first"
        else:
            may_lead_with_year = (short_year & (fields.width("a") == len("YY")))[unsure].all()
            possible = [name for name in orders if name != "year_first" or may_lead_with_year]
            separator = _common_separator(fields, unsure) if unsure is in_digits else ""
            rows = np.flatnonzero(unsure)
            order = date_order({name: readings[name][rows] for name in possible}, separator, rows, doubts)
        days[unsure] = readings[order][unsure]
    other_words = [word for word in fields.words("weekday") if not is_weekday(word, settings.language)]
    days[fields.having("weekday", *other_words)] = NAT
    return days


def _common_separator(fields: Fields, chosen: np.ndarray) -> str:
    """The character between the fields of the chosen dates, if all have the same; else ''."""
    separators = {fields.layouts[code].separator for code in np.unique(fields.codes[chosen])}
    return separators.pop() if len(separators) == 1 else ""


def _date_numbers(fields: Fields, language: str | None, doubts: Doubts) -> dict[str, np.ndarray]:
    """The fields a, b and c, with a month's number for its name, and 0 for an unknown name."""
    meanings = month_meanings(fields.words("month_name"), language)
    for name, months in meanings.items():
        if len(months) > 1:
            cause = f"can lie in month {' or '.join(map(str, sorted(months)))}, and no other name settles it"
            doubts.ask(int(np.argmax(fields.having("month_name", name))), cause, _SET_LANGUAGE)
    unknown = fields.having("month_name", *(name for name, months in meanings.items() if not months))
    # A few unknown names are slips, and only their rows are rejected.
    if unknown.sum() > (~unknown).sum():
        doubts.ask(int(np.argmax(unknown)), "has no known name of a month", _SET_LANGUAGE)
    month = fields.spread([(meanings.get(layout.month_name) or [0])[0] for layout in fields.layouts])
    return {key: np.where(fields.having("month_field", key), month, fields.number(key)) for key in "abc"}


def _dates(year: np.ndarray, month: np.ndarray, day: np.ndarray, short_year: np.ndarray) -> np.ndarray:
    """The midnight of each date; NaT if there is no such day."""
    century = np.where(year < _CENTURY_PIVOT, 2000, 1900)
    year = np.where(short_year, year + century, year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(valid, dates.astype("datetime64[us]"), NAT)
