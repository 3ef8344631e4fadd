"""Settings for reading a log and choosing its part: log, cases, projection and calendar."""

import re
from datetime import date
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from pmsd_assets.config.base import Moment, Names, Section, Span, as_list, require_order
from pmsd_assets.config.findings import LeftOut
from pmsd_assets.config.source import Source
from pmsd_assets.errors import suggest

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Columns(Section):
    """Column names; those left out are detected. A time may be two columns, date and time of day."""

    case: str | tuple[str, ...] | None = Field(
        default=None, description="The case identifier, or the columns that make it up"
    )
    activity: str | None = Field(default=None, description="The activity's name")
    resource: str | None = Field(default=None, description="Who did it")
    start: Names = Field(default=(), description="When the work began")
    end: Names = Field(default=(), description="When it ended")
    timestamp: Names = Field(default=(), description="The only time of an event")
    lifecycle: str | None = Field(default=None, description="Transitions such as start and complete")
    instance: str | None = Field(default=None, description="What joins the rows of one activity instance")

    duration: str | None = Field(default=None, description="How long it took, in place of a start or an end")
    opened: Names = Field(default=(), description="When the case opened, if a row is a ticket or a change of status")
    closed: Names = Field(default=(), description="When it closed; empty while it is open")
    also_closed: Names = Field(
        default=(), description="Further times that close it, such as resolved. The first counts"
    )
    milestones: tuple[Names, ...] = Field(
        default=(), description="Times that a case passes, in order. Without `opened`, the last one closes it"
    )
    state: Names = Field(
        default=(), description="A ticket's present status, which overrules its closing date. Of several, the first"
    )
    status_date: Names = Field(
        default=(), description="When that status was set. It closes a finished ticket that has no closing date"
    )
    status: str | None = Field(default=None, description="The new status, if a row is a change")
    old_status: str | None = Field(default=None, description="The status before that change")
    field: str | None = Field(default=None, description="Which field a row changes, if not always the status")
    team: str | None = Field(default=None, description="A ticket's team, which is its organisation")

    @property
    def shape(self) -> Literal["events", "tickets", "milestones", "history"]:
        if self.status:
            return "history"
        if self.opened:
            return "tickets"
        if self.milestones:
            return "milestones"
        return "events"

    def named(self) -> list[str]:
        return [name for _, value in self for time in as_list(value) for name in as_list(time)]


class FileSettings(Section):
    """How a file is spelled. Everything left out is detected."""

    path: str = Field(min_length=1, description="File, folder or glob; relative to the study file")
    encoding: str | None = Field(default=None, description="Such as utf-8 or cp1252")
    delimiter: str | None = Field(default=None, min_length=1, max_length=1, description="The character between columns")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    sheet: str | None = Field(
        default=None, description="The sheet of a workbook, the array of a JSON file, or the number of an HTML table"
    )
    date_order: Literal["day_first", "month_first", "year_first"] | None = Field(
        default=None, description="For dates such as 01/02/2024"
    )
    time_format: str | None = Field(default=None, description="In strptime codes, for spellings that are not detected")
    language: str | None = Field(default=None, description="Of the names of months, as a code such as pl or hr")
    zones: dict[str, str] = Field(
        default_factory=dict, description="A region or an offset by abbreviation, as in `IST: Asia/Kolkata`"
    )

    @field_validator("language")
    @classmethod
    def _known_language(cls, code: str | None) -> str | None:
        if code is None:
            return None
        from babel import Locale, UnknownLocaleError

        try:
            return str(Locale.parse(code.replace("-", "_")))
        except (UnknownLocaleError, ValueError):
            raise ValueError(f"{code!r} is not a language; use a code such as pl or hr") from None

    @field_validator("zones")
    @classmethod
    def _known_zones(cls, zones: dict[str, str]) -> dict[str, str]:
        """Offsets come back as +05:30. YAML reads some unquoted ones as numbers, which have no sign and fail."""
        checked = {}
        for abbreviation, zone in zones.items():
            if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?(00|30|45))?", zone):
                checked[abbreviation] = f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
            elif zone in available_timezones():
                checked[abbreviation] = zone
            else:
                raise ValueError(f"{zone!r} is not a region such as Asia/Kolkata, or an offset in quotes: '+05:30'")
        return checked

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; use one such as utf-8 or cp1252") from None
        return name


class LogSettings(FileSettings):
    # With a source, it is that of the drop in the lake, once the lake is known.
    path: str = Field(default="", description="File, folder or glob; relative to the study file")
    source: Source | None = Field(default=None, description="In place of `path`: a database, an asset, Jira or GitHub")
    kind: Literal["events", "sd_log", "simulated"] = Field(
        default="events", description="Events, a ready SD-log, or the log of the model that `des` describes"
    )
    columns: Columns = Field(default=Columns(), description="Names of the columns")
    timezone: str = Field(default="UTC", description="For times without an offset, and for where steps begin")
    lifecycle: Literal["auto", "ignore"] = Field(
        default="auto", description="Pair lifecycle rows, or make every row an event"
    )
    max_rejected_share: float = Field(
        default=0.05, ge=0, le=1, description="Above this share of unusable rows, the run stops"
    )
    duration_unit: Literal["ms", "s", "min", "h", "d"] | None = Field(
        default=None, description="Of a column of durations whose name does not say it"
    )
    status_field: str | None = Field(
        default=None, description="In a history of several fields, the one that is the status"
    )
    closed_statuses: Names = Field(default=(), description="Statuses that close a case, whatever their names say")
    open_statuses: Names = Field(default=(), description="Statuses in which a case is open, whatever their names say")
    use_statuses: bool = Field(default=True, description="Let a ticket's status overrule its closing date")
    leave_out: LeftOut = Field(
        default=(),
        description="sub_tasks, epics, pull_requests, not_delivered; "
        "or the cases that open or close on a day, or in a period such as 2025-06-01..2025-06-17",
    )
    snapshots: bool = Field(default=False, description="Each drop is a full export, so only the newest counts")
    newest: Literal["auto", "name", "latest_time"] = Field(
        default="auto",
        description="What makes a drop the newest; by default a date in its name, or else its latest time",
    )
    keep_stray_dates: bool = Field(default=False, description="Keep rows that lie far from the rest of the log")

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if not (self.path or self.source):
            raise ValueError("the key path is missing; add it, or a source")
        return self

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggest(name, sorted(available_timezones()))
            raise ValueError(f"{name!r} is not a time zone. {hint}") from None
        return name


class CaseEnds(Section):
    """How cases end. With no rule, a case is finished at its last event, unless the export says that it is open."""

    end_activities: Names = Field(default=(), description="A case with one of these is finished")
    idle_time: Span | None = Field(default=None, description="So is one that is idle this long when the log ends")

    @property
    def has_rule(self) -> bool:
        return bool(self.end_activities or self.idle_time)


class Projection(Section):
    """The part of the log to keep. Names may hold the wildcards * and ?."""

    cases: Names = Field(default=(), description="Keep these cases")
    attributes: dict[str, Names] = Field(
        default_factory=dict, description="Keep the cases with one of these values, by column; `(none)` is no value"
    )
    without: dict[str, Names] = Field(default_factory=dict, description="Drop the cases with one of these values")
    activities: Names = Field(default=(), description="Keep the events of these activities")
    resources: Names = Field(default=(), description="Keep the events of these resources")
    period_from: Moment | None = Field(default=None, description="Keep the cases that arrive from then on")
    period_to: Moment | None = Field(default=None, description="Stop the log then; cases that go on stay open")
    conformance: Literal["conforming", "deviating"] | None = Field(
        default=None, description="Keep the cases that fit a discovered model, or the others"
    )

    @property
    def chooses_cases(self) -> bool:
        return bool(self.cases or self.attributes or self.without)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_order(self.period_from, self.period_to, "period_from must lie before period_to")
        return self


def shift_minutes(text: str) -> tuple[int, int]:
    """'09:00-12:30' as minutes after midnight. An end at or before the start lies on the next day."""
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)", text)
    if not match:
        raise ValueError(f"{text!r} is not a range of hours; write it as 09:00-17:00")
    opening_hour, opening_minute, closing_hour, closing_minute = map(int, match.groups())
    opens = opening_hour * 60 + opening_minute
    closes = closing_hour * 60 + closing_minute
    if closes <= opens:
        closes += 24 * 60
    return opens, closes


def weekday_numbers(text: str) -> list[int]:
    """'mon' or 'mon-fri' as numbers, Monday being 0."""
    names = text.lower().split("-")
    if len(names) > 2 or not set(names) <= set(WEEKDAYS):
        raise ValueError(f"{text!r} is not a weekday or a range such as mon-fri. {suggest(text, WEEKDAYS)}")
    first = WEEKDAYS.index(names[0])
    last = WEEKDAYS.index(names[-1])
    return [(first + offset) % 7 for offset in range((last - first) % 7 + 1)]


def _valid_hours(hours: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    for days, shifts in hours.items():
        weekday_numbers(days)
        for shift in shifts:
            shift_minutes(shift)
    if hours and not any(hours.values()):
        raise ValueError("no day has working hours; give some, as in mon-fri: 09:00-17:00")
    return hours


Hours = Annotated[dict[str, Names], AfterValidator(_valid_hours)]


def _public_holidays(code: str, years: range) -> dict[date, str]:
    import holidays

    country, _, part = code.partition("-")
    # Without a language, the names would follow the machine's.
    return holidays.country_holidays(country, part or None, years, language="en_US")


def _known_country(code: str) -> str:
    code = code.strip().upper()
    try:
        _public_holidays(code, range(0))
    except NotImplementedError:
        raise ValueError(f"no holidays are known for {code!r}; write an ISO 3166 code such as US or DE-BY") from None
    return code


class CalendarSettings(Section):
    """Working time. It is detected unless `hours` are given or `detect` is off."""

    detect: bool = Field(default=True, description="Find inactive time in the log")
    hours: Hours = Field(default_factory=dict, description="Working hours by weekday, as in `mon-fri: 09:00-17:00`")
    holidays: Annotated[tuple[date, ...], BeforeValidator(as_list)] = Field(
        default=(), description="Days without work, past and future"
    )
    country: Annotated[str, AfterValidator(_known_country)] | None = Field(
        default=None, description="Whose public holidays count, as in `US` or `DE-BY`; without it they are learnt"
    )

    def holidays_of_country(self, years: range) -> list[tuple[date, str]]:
        """Each day with its name."""
        return list(_public_holidays(str(self.country), years).items())
