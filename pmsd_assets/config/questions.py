"""What is asked of the forecast and of every scenario: dates, service levels, open cases and their clock."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveInt

from pmsd_assets.config.amounts import Duration, PlainNumber
from pmsd_assets.config.base import Names, Section, as_list
from pmsd_assets.config.when import When, as_when

LAST = "last"


def _as_since(value: Any) -> datetime | str:
    return LAST if value == LAST else as_when(value)


class Clock(Section):
    """Which of a case's time counts in the service levels. A status lasts until the case's next event."""

    starts: Names = Field(default=(), description="It starts with the first of these statuses; by default on arrival")
    pauses: Names = Field(default=(), description="It stands still in these statuses")
    office_hours: bool = Field(default=False, description="It runs only in the calendar's working time")

    @property
    def reads_statuses(self) -> bool:
        return bool(self.starts or self.pauses)


class Questions(Section):
    """Asked of the baseline and of every scenario."""

    below: Annotated[tuple[PlainNumber, ...], BeforeValidator(as_list)] = Field(
        default=(), description="When does the backlog fall below this?"
    )
    above: Annotated[tuple[PlainNumber, ...], BeforeValidator(as_list)] = Field(
        default=(), description="When does it rise above this?"
    )
    next: Annotated[tuple[PositiveInt, ...], BeforeValidator(as_list)] = Field(
        default=(), description="When are this many more cases done?"
    )
    cases: Names = Field(default=(), description="When are these cases done?")
    cases_with: dict[str, Names] = Field(
        default_factory=dict, description="The same for the cases with these values, as in `Epic: PAY-12`"
    )
    within: Annotated[tuple[Duration, ...], BeforeValidator(as_list)] = Field(
        default=(), description="Which share finishes within this time? By default a round one that most meet"
    )
    due: When | None = Field(
        default=None, description="How many cases finish by then, and which open ones? By default 4w, or less if all do"
    )
    due_column: str | None = Field(
        default=None, description="The column of each case's own due date; by default one such as Due Date"
    )
    by: str | None = Field(default=None, description="The column of the segments; by default one such as Priority")
    since: Annotated[datetime | str, BeforeValidator(_as_since)] | None = Field(
        default=None, description="What changed since then? A date, a month, a time back such as 4w, or `last`"
    )
    clock: Clock = Field(default=Clock(), description="Where the clock starts, and where it pauses")

    @property
    def on_records(self) -> "Questions":
        """Those that decide what is measured of each case, and so go into the replays too."""
        return Questions(by=self.by, due_column=self.due_column, clock=self.clock)
