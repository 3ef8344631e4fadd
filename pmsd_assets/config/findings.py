"""Settings that answer a finding about the export: what to leave out, and what to accept."""

from datetime import date
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from pmsd_assets.config.base import Names, Section, as_list

# The kinds of row that `log.leave_out` takes. Each is also the name of the finding that reports it.
ROW_KINDS = ("sub_tasks", "epics", "pull_requests", "not_delivered")


class Days(NamedTuple):
    """A period of whole local days, both ends included."""

    first: date
    last: date


def days_in(text: str) -> Days:
    """`2025-06-17` or `2025-06-01..2025-06-17` as a period."""
    first, _, last = text.partition("..")
    try:
        days = Days(date.fromisoformat(first.strip()), date.fromisoformat((last or first).strip()))
    except ValueError:
        raise ValueError(
            f"{text!r} is nothing that can be left out; "
            f"write a day as 2025-06-17, a period as 2025-06-01..2025-06-17, or one of {', '.join(ROW_KINDS)}"
        ) from None
    if days.last < days.first:
        raise ValueError(f"{text!r} ends before it begins; put the earlier day first")
    return days


def _as_texts(value: Any) -> list[Any]:
    return [item.isoformat() if isinstance(item, date) else item for item in as_list(value)]


def _valid_entries(entries: tuple[str, ...]) -> tuple[str, ...]:
    for entry in entries:
        if entry not in ROW_KINDS:
            days_in(entry)
    return entries


LeftOut = Annotated[tuple[str, ...], BeforeValidator(_as_texts), AfterValidator(_valid_entries)]


class FindingSettings(Section):
    """What you have looked into. An accepted finding is no longer printed, and does not limit the verdict."""

    accept: Names = Field(
        default=(), description="Findings by the name in their brackets, such as capped or bulk_closing@2025-06-17"
    )
