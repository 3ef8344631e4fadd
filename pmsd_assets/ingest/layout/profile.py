"""What the values of a table's columns look like. Most of it is judged on the first rows."""

import re
from functools import cached_property

import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, listed
from pmsd_assets.ingest.formats.table import PROVENANCE
from pmsd_assets.ingest.layout.role_words import USUAL_NAMES, hints, usual_tier, words_of
from pmsd_assets.ingest.lifecycle import looks_like_lifecycle
from pmsd_assets.ingest.times import recognition
from pmsd_assets.ingest.times.durations import looks_like_spelled_durations
from pmsd_assets.ingest.times.parsing import rough_times, time_text
from pmsd_assets.ingest.values import numbers

# A time is one column, or a date and a time of day.
Time = tuple[str, ...]
_SAMPLE_ROWS = 2_000
_SAMPLE_VALUES = 100
# Columns are compared within cases on the rows of this many cases, which may lie anywhere in the table.
_SAMPLE_CASES = 300
# One time follows another if it is no earlier in this share of the rows that have both.
_FOLLOWING_SHARE = 0.9
# Beside spelled times, numbers are times only if they lie this near to them.
_NEARBY = pd.Timedelta(days=90)
_MOST_COLUMNS_IN_MESSAGE = 20
_MOST_PHRASES = 10


def title_of(time: Time) -> str:
    return " ".join(time)


class Profile:
    """One file's rows as text. `taken` are the columns that have a role already."""

    def __init__(self, file: str, rows: pd.DataFrame, settings: LogSettings) -> None:
        self.file = file
        self.rows = rows
        self.settings = settings
        self.columns = [column for column in rows if column not in PROVENANCE]
        self.head = rows.head(_SAMPLE_ROWS)
        self.taken: set[str] = set()
        self._values: dict[str, pd.Series] = {}
        self._cases: dict[tuple[str, ...], pd.DataFrame] = {}
        self._variation: dict[tuple[tuple[str, ...], tuple[str, ...]], float] = {}
        self._times: dict[Time, pd.Series] = {}
        self._spread_times: dict[Time, pd.Series] = {}

    def values(self, column: str) -> pd.Series:
        """The first values of a column, wherever they begin."""
        if column not in self._values:
            first = self.head[column].dropna()
            enough = len(first) >= _SAMPLE_VALUES or len(self.rows) <= _SAMPLE_ROWS
            self._values[column] = (first if enough else self.rows[column].dropna()).head(_SAMPLE_VALUES)
        return self._values[column]

    @cached_property
    def filled(self) -> list[str]:
        return [column for column in self.columns if len(self.values(column))]

    @property
    def labels(self) -> list[str]:
        """The columns with values that are no times and have no role yet."""
        timed = {column for time in self.times for column in time} | set(self.clocks)
        return [column for column in self.filled if column not in timed and column not in self.taken]

    def by_usual_name(self, role: str, among: list[str]) -> str | None:
        """The column with the role's most usual name. Several with different values are refused."""
        for tier in range(len(USUAL_NAMES[role])):
            matches = [column for column in among if usual_tier(column, role) == tier]
            if not matches:
                continue
            first, *others = matches
            if not all(self.rows[other].equals(self.rows[first]) for other in others):
                raise self.ambiguous(matches, role)
            return first
        return None

    @cached_property
    def clocks(self) -> list[str]:
        """The columns with times of day."""
        candidates = [column for column in self.filled if not hints(column, "duration")]
        clocks = [column for column in candidates if recognition.looks_like_clocks(self.values(column))]
        # 24-01-31 could be either.
        return [column for column in clocks if not recognition.looks_like_times(self.values(column))]

    @cached_property
    def times(self) -> list[Time]:
        """Every time in the table, in the order of its columns."""
        dates = [column for column in self.filled if column not in self.clocks and self._is_spelled(column)]
        dates += [column for column in self.filled if column not in dates and self._is_numbered(column, dates)]
        days = [column for column in self.columns if column in dates and self._has_only_days(column)]
        clocks = self.clocks + [column for column in self.filled if self._is_digit_clock(column, days, dates)]
        pairs: list[Time] = [(self._day_of(clock, days), clock) for clock in clocks if days]
        paired = {day for day, _ in pairs}
        alone: list[Time] = [(column,) for column in dates if column not in paired]
        return sorted(pairs + alone, key=lambda time: self.columns.index(time[-1]))

    @cached_property
    def durations(self) -> list[str]:
        """The columns that look like lengths of time."""
        timed = {column for time in self.times for column in time} | set(self.clocks)
        return [column for column in self.filled if column not in timed and self._is_duration(column)]

    @cached_property
    def lifecycles(self) -> list[str]:
        return [column for column in self.filled if looks_like_lifecycle(self.values(column))]

    def is_empty(self, column: str) -> bool:
        """It has no value, or only such as stand for no time."""
        return column not in self.filled or not time_text(self.rows, (column,)).notna().any()

    def sample(self, time: Time) -> pd.Series:
        """A time in the first rows, without placeholders."""
        if time not in self._times:
            self._times[time] = self._times_in(self.head, time)
        return self._times[time]

    def spread_sample(self, time: Time) -> pd.Series:
        """As `sample`, in rows from all over the table. The first ones may all be too young to have closed."""
        if len(self.rows) <= _SAMPLE_ROWS:
            return self.sample(time)
        if time not in self._spread_times:
            stride = len(self.rows) // _SAMPLE_ROWS + 1
            self._spread_times[time] = self._times_in(self.rows[::stride], time)
        return self._spread_times[time]

    def follows(self, later: Time, earlier: Time) -> bool:
        """Whether one time is hardly ever before another. A date alone counts as the whole of its day."""
        first = self.sample(earlier)
        second = self.sample(later)
        if self._has_only_days(later[0]) and len(later) == 1:
            first = first.dt.normalize()
        both = first.notna() & second.notna()
        if not both.any():
            return True
        is_in_order = second[both] >= first[both]
        return bool(is_in_order.mean() >= _FOLLOWING_SHARE)

    def of_some_cases(self, case: tuple[str, ...]) -> pd.DataFrame:
        """All rows of the first cases."""
        if case not in self._cases:
            first = self.head[case[0]].dropna().unique()[:_SAMPLE_CASES]
            self._cases[case] = self.rows[self.rows[case[0]].isin(first)]
        return self._cases[case]

    def varies_within(self, case: tuple[str, ...], columns: tuple[str, ...]) -> float:
        """The share of the cases in which these columns have more than one value."""
        if (case, columns) not in self._variation:
            rows = self.of_some_cases(case)
            distinct = rows.groupby([rows[name] for name in case])[list(columns)].nunique()
            varies = (distinct > 1).any(axis="columns")
            self._variation[case, columns] = float(varies.mean()) if len(varies) else 0.0
        return self._variation[case, columns]

    def ambiguous(self, columns: list[str], role: str) -> InputError:
        several = ", or all that make up the id as a list" if role == "case" else ""
        remedy = f"Name the right one in log.columns.{role} of a study file{several}."
        return InputError(self.file, f"the columns {listed(columns)} could each be the {role}", remedy)

    def missing(self, role: str, instead: str = "") -> InputError:
        cause = f"no {role} column with values found among {listed(self.columns, _MOST_COLUMNS_IN_MESSAGE)}"
        remedy = f"Name it in log.columns.{role} of a study file{instead}; `pmsd init` writes one."
        return InputError(self.file, cause, remedy)

    def _times_in(self, rows: pd.DataFrame, time: Time) -> pd.Series:
        times = rough_times({"time": time_text(rows, time)}, self.settings)["time"]
        return times.mask(recognition.is_placeholder(times))

    def _is_spelled(self, column: str) -> bool:
        values = self.values(column)
        if self.settings.time_format:
            return bool(rough_times({"time": values}, self.settings)["time"].notna().mean() > 1 / 2)
        # Ids such as 20240115 can look like dates.
        is_an_id = hints(column, "id") and not hints(column, "when")
        if is_an_id or usual_tier(column, "case") is not None:
            return False
        return recognition.looks_like_times(values) or self._has_dates_among_words(column)

    def _has_dates_among_words(self, column: str) -> bool:
        """A column that is named like a time may hold a few stock phrases, such as `Date Not Captured`."""
        if not hints(column, "when", "opened", "closed", "start") or hints(column, "value", "old", "new"):
            return False
        values = self.rows[column].dropna()
        has_digits = values.str.contains(r"\d")
        has_few_phrases = 0 < values[~has_digits].nunique() <= _MOST_PHRASES
        return has_few_phrases and recognition.looks_like_times(values[has_digits].head(_SAMPLE_VALUES))

    def _is_numbered(self, column: str, spelled: list[str]) -> bool:
        """Any number could be an epoch or a spreadsheet's date, so its name must hint at a time too."""
        is_named = hints(column, "when", "opened", "closed", "start") and not hints(column, "id", "duration")
        if not is_named or not recognition.looks_like_numbered_times(self.values(column)):
            return False
        if not spelled:
            return True
        times = rough_times({"time": self.values(column)}, self.settings)["time"]
        known = self.sample((spelled[0],))
        if known.isna().all():
            return True
        is_nearby = times.between(known.min() - _NEARBY, known.max() + _NEARBY)
        return bool(is_nearby.all())

    def _has_only_days(self, column: str) -> bool:
        has_clock = self.values(column).str.contains(r"\d:\d\d")
        if has_clock.any():
            return bool(self.values(column)[has_clock].str.contains(r"[T ]0?0:00|[T ]12:00(?::00)? ?AM").all())
        times = self.sample((column,)).dropna()
        return bool((times == times.dt.normalize()).all())

    def _is_digit_clock(self, column: str, days: list[str], dates: list[str]) -> bool:
        """Any small number could be one, so it must be named so, or stand as six digits beside its date."""
        if not days or column in dates or column in self.clocks or hints(column, "duration", "id"):
            return False
        position = self.columns.index(column)
        is_beside = position > 0 and self.columns[position - 1] in days
        is_named = hints(column, "clock") and (is_beside or len(words_of(column)) == 1)
        has_six_digits = is_beside and self.values(column).str.fullmatch(r"\s*\d{6}\s*").all()
        return bool(is_named or has_six_digits) and recognition.looks_like_digit_clocks(self.values(column))

    def _day_of(self, clock: str, days: list[str]) -> str:
        """The date that a time of day belongs to: one named alike, or else the nearest, best on its left."""

        def remoteness(day: str) -> tuple[bool, int, bool, int]:
            other_kinds = ("planned", "updated")
            meanings = ("start", "opened", "closed", *other_kinds)
            contrast = sum(hints(day, meaning) != hints(clock, meaning) for meaning in meanings)
            is_of_another_kind = any(hints(day, kind) and not hints(clock, kind) for kind in other_kinds)
            distance = self.columns.index(clock) - self.columns.index(day)
            return is_of_another_kind, contrast, distance < 0, abs(distance)

        return min(days, key=remoteness)

    def _is_duration(self, column: str) -> bool:
        values = self.values(column)
        if looks_like_spelled_durations(values):
            return True
        is_named = hints(column, "duration") or (hints(column, "clock") and len(words_of(column)) > 1)
        has_unit = bool(re.search(r"\((ms|s|sec|min|h|d)\)", column, re.IGNORECASE))
        return (is_named or has_unit) and (numbers(values, ".") is not None or numbers(values, ",") is not None)
