"""Settings for the discrete-event model, and for coupling it with the system dynamics model."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pmsd_assets.config.base import Moment, Section, Span
from pmsd_assets.config.log import FileSettings, Hours

START = "start"
END = "end"
HOURS_IN = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "w": 168.0}
Discipline = Literal["first_come", "last_come", "oldest_case", "shortest_task", "random"]


def hours_of(text: str) -> float:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?)\s*(s|min|h|d|w)", text.strip())
    if not match:
        raise ValueError(f"{text!r} is not a duration; write a number and s, min, h, d or w, as in 7.5min")
    return float(match[1]) * HOURS_IN[match[2]]


def _checked(text: str) -> str:
    hours_of(text)
    return text


Duration = Annotated[str, AfterValidator(_checked)]


class Time(Section):
    """A random length of time. A bare duration is a fixed one."""

    distribution: Literal["fixed", "exponential", "normal", "lognormal", "gamma", "uniform"] = Field(
        default="fixed", description="A normal or uniform one is cut off at 0"
    )
    mean: Duration = Field(description="As in 7.5min")
    sd: Duration | None = Field(default=None, description="The standard deviation")

    @model_validator(mode="after")
    def _has_its_spread(self) -> Self:
        if (self.distribution in ("fixed", "exponential")) != (self.sd is None):
            raise ValueError("fixed and exponential times take no sd, and all others need one; correct it")
        return self


def _as_time(value: Any) -> Any:
    return {"mean": value} if isinstance(value, str) else value


GivenTime = Annotated[Time, BeforeValidator(_as_time)]


class ArrivalSettings(Section):
    every: Duration | None = Field(default=None, description="Mean time between arrivals, while cases can arrive")
    hours: Hours = Field(default_factory=dict, description="When they can, as in `mon-fri: 09:00-17:00`")
    scale: float = Field(default=1, gt=0, description="Multiply the rate")
    day_variation: float | None = Field(
        default=None, ge=0, le=3, description="How much whole days differ, over the mean"
    )


class ActivitySettings(Section):
    pool: str | None = Field(default=None, description="Who does it")
    duration: GivenTime | None = Field(default=None, description="The work")
    duration_scale: float = Field(default=1, ge=0, description="Multiply the work")
    delay: GivenTime | None = Field(default=None, description="Calendar time before it can join the queue")
    delay_scale: float = Field(default=1, ge=0, description="Multiply the delay")


class PoolSettings(Section):
    staff: int | None = Field(default=None, ge=1, le=100_000, description="People on duty whenever the pool is open")
    staff_scale: float = Field(default=1, gt=0, le=100, description="Multiply the people on duty")
    hours: Hours = Field(default_factory=dict, description="When it is open")
    discipline: Discipline | None = Field(default=None, description="Who is served next; by default the first to come")
    queue_limit: int | None = Field(default=None, ge=0, description="A case that finds this many waiting is rejected")
    service_factor: str | None = Field(
        default=None, description="An expression of `queue` and `staff` that multiplies durations"
    )


class InterfaceLink(Section):
    variable: str = Field(description="A variable of the system dynamics model")
    parameter: Literal["arrivals", "duration", "staff"] = Field(description="What it sets")
    of: str | None = Field(default=None, description="An activity or a pool; by default all")
    unit: Literal["factor", "relative", "s", "min", "h", "per_step", "per_hour", "per_day", "people"] = Field(
        description="`factor` multiplies; `relative` is the variable over the baseline's; the others are amounts"
    )

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        own = {"arrivals": ("per_step", "per_hour", "per_day"), "duration": ("s", "min", "h"), "staff": ("people",)}
        if self.unit not in (units := ("factor", "relative", *own[self.parameter])):
            raise ValueError(f"{self.parameter} cannot be in {self.unit}; use one of {', '.join(units)}")
        return self


class HybridSettings(Section):
    scenario: str = Field(description="The scenario that holds the external factors")
    mode: Literal["periodic", "single_pass"] = Field(default="periodic", description="Exchange every period, or once")
    period: Span = Field(default="1w", description="Between exchanges, and of the results")
    runs: int = Field(default=10, ge=1, le=1000, description="Replications")
    interface: tuple[InterfaceLink, ...] = Field(default=(), description="Links that replace the automatic ones")


class DesSettings(Section):
    """`des: {}` turns the discrete-event assets on. The rest overrides what is discovered, or stands for a log."""

    seed: int = Field(default=0, ge=0, description="Seed of the simulation")
    cases: int | None = Field(default=None, ge=0, le=10_000_000, description="Cases that arrive in `des_log`")
    horizon: Span = Field(default="13w", description="Without `cases`, how long they arrive")
    start: Moment | None = Field(default=None, description="When it starts; by default today")
    from_open_cases: bool = Field(default=False, description="Go on with the cases that are open then")
    test_log: FileSettings | None = Field(default=None, description="Validate against this log, not the holdout")
    arrivals: ArrivalSettings = Field(default=ArrivalSettings(), description="New cases")
    flow: dict[str, dict[str, Annotated[float, Field(ge=0)]]] = Field(
        default_factory=dict, description="After `start` or an activity, the weights of `end`, activities, or `A & B`"
    )
    activities: dict[str, ActivitySettings] = Field(default_factory=dict, description="By activity")
    pools: dict[str, PoolSettings] = Field(default_factory=dict, description="By pool")
    second_opinion: bool = Field(default=True, description="Run the forecast and every scenario in this model too")
    second_opinion_runs: int | None = Field(
        default=None, ge=2, le=1000, description="For each; by default 3 to 20, the fewer the more events a run has"
    )
    hybrid: HybridSettings | None = Field(default=None, description="Couple it with a scenario")
