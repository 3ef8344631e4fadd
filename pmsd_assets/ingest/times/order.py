"""Which order of day, month and year a file's dates have.

How far a reading scatters the dates decides only where the year stands. It cannot tell day from month:
01/01 to 01/12 are twelve days in a row or the first of every month, and both are usual.
"""

import numpy as np
import pandas as pd

from pmsd_assets.ingest.times.doubts import Doubts

# Taking days for years puts a year between neighbouring days. From this many days on, that is not chance.
_SCATTERED_DAYS = 8 * 365
# One reading keeps the dates together if the other's span is this many times as long.
_CLEAR_RATIO = 4
# With this many different dates, even a slightly shorter span casts doubt on the customary order.
_MANY_DATES = 30
# A reading stays in the running despite a few impossible dates, and its span leaves out a few stray ones.
_VALID_SHARE = 0.9
_STRAY_SHARE = 0.05
# The years whose two digits could be a day of the month.
_YEARS_LIKE_DAYS = np.datetime64("2001-01-01"), np.datetime64("2032-01-01")


def date_order(readings: dict[str, np.ndarray], separator: str, rows: np.ndarray, doubts: Doubts) -> str:
    """The only order in which the file's dates make sense.

    Args:
        readings: By order, the dates as it reads them, in the order of the file; NaT where it cannot.
        separator: The character between the fields, if the dates are all digits and all have the same.
        rows: The place of each date among the values of `doubts`.
        doubts: Asks for `date_order` if nothing settles it.
    """
    if "year_first" in readings:
        readings = {name: readings[name] for name in _orders_by_year(readings, dashed=separator == "-")}
    remedy = f"Set date_order beside the file's path in a study file, to {' or '.join(readings)}."
    valid = {name: ~np.isnat(dates) for name, dates in readings.items()}
    readable = np.logical_or.reduce(list(valid.values()))
    fitting = [name for name in readings if valid[name][readable].all()]
    if not fitting:
        first, second = list(readings)[:2]
        one = rows[np.argmax(readable & ~valid[first])]
        other = rows[np.argmax(readable & ~valid[second])]
        leading = second.removesuffix("_first")
        cause = f"has the {leading} first, but {doubts.values[other]!r} on line {doubts.lines[other]} the day"
        doubts.ask(one, cause, remedy)
        return max(readings, key=lambda name: valid[name].sum())
    reference = readings[fitting[0]]
    differs = readable & np.logical_or.reduce([readings[name] != reference for name in fitting])
    if not differs.any():
        return fitting[0]
    row = rows[np.argmax(differs)]
    if separator == "." and "year_first" not in fitting:
        doubts.warn(row, "is read with the day first", remedy)
        return "day_first"
    doubts.ask(row, f"can be read {' or '.join(fitting).replace('_', ' ')}, and no date settles it", remedy)
    return min(fitting, key=lambda name: _span(readings[name]))


def _orders_by_year(readings: dict[str, np.ndarray], dashed: bool) -> list[str]:
    """The orders left once the place of a two-digit year is weighed. Except with dashes, it is last by custom."""
    year_last = [name for name in readings if name != "year_first"]
    undecided = list(readings) if dashed else year_last
    readable = np.logical_or.reduce([~np.isnat(dates) for dates in readings.values()])
    if not readable.any():
        return undecided
    valid_shares = {name: np.mean(~np.isnat(dates[readable])) for name, dates in readings.items()}
    plausible = [name for name, share in valid_shares.items() if share >= _VALID_SHARE]
    if "year_first" not in plausible:
        return undecided
    dates = readings["year_first"]
    rivals = [readings[name] for name in year_last if name in plausible]
    if not rivals:
        leads_with_no_day = ((dates < _YEARS_LIKE_DAYS[0]) | (dates >= _YEARS_LIKE_DAYS[1])).any()
        return ["year_first"] if leads_with_no_day else undecided
    span = _span(dates)
    rival_span = min(map(_span, rivals))
    if span >= max(_SCATTERED_DAYS, _CLEAR_RATIO * rival_span):
        return undecided if _is_series(dates, rivals[0]) else year_last
    if any(_is_series(rival, dates) for rival in rivals):
        return undecided
    if rival_span >= max(_SCATTERED_DAYS, _CLEAR_RATIO * span):
        return ["year_first"]
    ratio = 1 if len(np.unique(dates)) >= _MANY_DATES else _CLEAR_RATIO
    return list(readings) if rival_span > ratio * span else undecided


def _span(dates: np.ndarray) -> int:
    """The days from the first date to the last, without the stray ones."""
    days = np.unique(dates[~np.isnat(dates)]).astype("datetime64[D]").astype("int64")
    strays = int(_STRAY_SHARE * len(days))
    return int(days[-1 - strays] - days[strays])


def _is_series(dates: np.ndarray, other_reading: np.ndarray) -> bool:
    """Whether the dates are those of a monthly or yearly series, which rightly spans decades.

    They are if all begin or all end a month, or if many are sorted only when read so.
    """
    days = pd.DatetimeIndex(dates).dropna().unique()
    others = pd.DatetimeIndex(other_reading).dropna().unique()
    if days.is_month_start.all() or days.is_month_end.all():
        return True
    return len(days) >= _MANY_DATES and _is_sorted(days) and not _is_sorted(others)


def _is_sorted(days: pd.DatetimeIndex) -> bool:
    return days.is_monotonic_increasing or days.is_monotonic_decreasing
