"""The names of variables, and what each one is."""

from dataclasses import dataclass
from typing import Final, Literal

from pmsd_assets.config.model_settings import Label

# The variables that the process and each of its parts have. `GENERAL` defines them.
ARRIVALS = "arrival_rate"
FINISHES = "finish_rate"
STOCK = "cases_in_process"
RESOURCES = "unique_resources"
ACTIVE_TIME = "process_active_time"
TIME_IN_PROCESS = "avg_time_in_process"
SERVICE = "avg_service_time"
WAITING = "avg_waiting_time"
# The columns of an SD-log that are no variables.
STEP_COLUMNS = ("step_start", "active")
# What the calendar says of a model's step: the day of the year on which it starts, from 0; the share of it that is a
# holiday; and how many steps before it were left out, on holidays and on other days.
DAY_OF_YEAR = "calendar_day_of_year"
HOLIDAY = "calendar_holiday"
CLOSED_HOLIDAYS = "calendar_closed_holidays"
CLOSED_STEPS = "calendar_closed_steps"
CALENDAR_NAMES = ("calendar_slot", DAY_OF_YEAR, HOLIDAY, CLOSED_HOLIDAYS, CLOSED_STEPS)
# The people who were there in a step's week, as the log shows them. Like the calendar, it is no variable.
AT_WORK = "people_at_work"
# In a ready SD-log, what leaves the stock beyond the finishes; below 0 if the stock gains more than the arrivals.
UNEXPLAINED = "unexplained_outflow"
FLOW_UNIT: Final = "cases/step"


@dataclass(frozen=True)
class Kind:
    """What a variable is: its unit, its label in a stock-flow model, and its definition in words."""

    unit: Literal["cases", "cases/step", "events", "resources", "hours", "hours/step", ""]
    label: Label
    meaning: str


GENERAL = {
    ARRIVALS: Kind("cases/step", "flow", "Cases whose first start lies in the step"),
    FINISHES: Kind("cases/step", "flow", "Finished cases whose last end lies in the step"),
    STOCK: Kind("cases", "stock", "Arrived minus finished, at the step's end"),
    RESOURCES: Kind("resources", "auxiliary", "Distinct resources of the events that start in the step"),
    ACTIVE_TIME: Kind("hours/step", "auxiliary", "Summed duration of the events that start in the step"),
    TIME_IN_PROCESS: Kind("hours", "auxiliary", "Mean of last end minus first start"),
    SERVICE: Kind("hours", "auxiliary", "Mean of summed event durations"),
    WAITING: Kind("hours", "auxiliary", "Mean time in process during which no event ran"),
}
_OTHERS = {
    UNEXPLAINED: Kind("cases/step", "flow", "What the stock loses beyond the finishes, or gains beyond the arrivals"),
    "queue": Kind("events", "auxiliary", "Events that are ready but not started at the step's end"),
    "event_count": Kind("events", "auxiliary", "Activity instances that start in the step"),
}


def scope_name(level: str, part: str) -> str:
    """The suffix of a part's variables, such as `[activity=Check]`."""
    return f"[{level}={part}]"


def split_name(variable: str) -> tuple[str, str]:
    """`queue[activity=Check]` as `queue` and `[activity=Check]`. The whole process has the scope ''."""
    base, bracket, scope = variable.partition("[")
    return base, bracket + scope


def part_of(variable: str) -> str:
    """`Check` for `queue[activity=Check]`; '' for a variable of the whole process."""
    scope = split_name(variable)[1]
    _level, _, part = scope.partition("=")
    return part.removesuffix("]")


def without_scope_marks(name: str) -> str:
    """A user's name with round brackets for square ones, since those mark a part."""
    return name.replace("[", "(").replace("]", ")")


def kind_of(variable: str) -> Kind:
    """The kind of any SD-log column. Features and external series are auxiliaries without a meaning."""
    base = split_name(variable)[0]
    if known := GENERAL.get(base) or _OTHERS.get(base):
        return known
    is_duration = "_time" in base and "_per_" in base
    return Kind("hours" if is_duration else "", "auxiliary", "")
