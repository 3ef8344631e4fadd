"""Settings for what-if questions."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pmsd_assets.config.base import Moment, Names, Section, Span, as_list
from pmsd_assets.config.templates import Templates
from pmsd_assets.config.variables import ExternalSeries
from pmsd_assets.config.window import SpanTooLongError, Window

BASELINE = "baseline"
InputMethod = Literal["forecast", "replay", "distribution", "mean"]
_OPERATIONS = ("set", "scale", "mean", "step", "ramp", "pulse", "csv", "equation")


def _as_when(value: Any) -> Any:
    for read in (lambda text: str(Window.parse(text)), datetime.fromisoformat):
        try:
            return read(str(value).strip())
        except SpanTooLongError:
            raise
        except ValueError:
            continue
    raise ValueError(f"{value!r} is neither a date nor a time from today; write it as 2026-03-01 or 4w")


def _as_series(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


When = Annotated[datetime | str, BeforeValidator(_as_when)]
Series = Annotated[ExternalSeries, BeforeValidator(_as_series)]


class Change(Section):
    """One operation on one variable. Amounts of a flow are per working day, whatever the window."""

    variable: str = Field(description="A variable of the model, a lever, or a template's setting")
    set: float | None = Field(default=None, description="Hold it at this value")
    scale: float | None = Field(default=None, ge=0, description="Multiply it")
    mean: float | None = Field(default=None, description="Multiply it so that the baseline's mean becomes this")
    step: float | None = Field(default=None, description="Add this from `at` on")
    ramp: float | None = Field(default=None, description="Add this little by little, `over` a time or the horizon")
    pulse: float | None = Field(default=None, description="Add this for one working day, or `until` a time")
    csv: Series | None = Field(default=None, description="Take its values from a table: a path, or an external series")
    equation: str | None = Field(default=None, description="Replace its equation; its own name means the old one")
    at: When | None = Field(default=None, description="When the change begins: a date, or a time from today")
    over: Span | None = Field(default=None, description="How long the change takes to reach its full size")
    until: When | None = Field(default=None, description="When the change ends")

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        if sum(getattr(self, name) is not None for name in _OPERATIONS) != 1:
            raise ValueError(f"a change does exactly one thing; give one of {', '.join(_OPERATIONS)}")
        return self


class Stock(Section):
    initial: float = Field(default=0, description="Its level today")
    inflows: Names = Field(default=(), description="Variables that add to it in each step")
    outflows: Names = Field(default=(), description="Variables that take from it")

    @model_validator(mode="after")
    def _has_flows(self) -> Self:
        flows = [*self.inflows, *self.outflows]
        if not flows or len(set(flows)) < len(flows):
            raise ValueError("a stock needs inflows or outflows; name each once")
        return self


class Goal(Section):
    """Find the size of a lever at which a result's mean takes a value."""

    lever: str = Field(description="The variable to scale")
    result: str = Field(description="`backlog`, `throughput`, `time_in_process`, `resources` or any variable")
    value: float | None = Field(default=None, description="The target; by default the baseline's result")
    between: tuple[float, float] = Field(default=(0.25, 4), description="The least and the greatest factor to try")

    @field_validator("between")
    @classmethod
    def _rising(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not 0 < bounds[0] < bounds[1]:
            raise ValueError("the factors must be above 0 and rise; write them as [0.5, 2]")
        return bounds


class Scenario(Section):
    name: str = Field(min_length=1, max_length=100, description="Any text")
    changes: Annotated[tuple[Change, ...], BeforeValidator(as_list)] = Field(default=(), description="Applied in order")
    variables: dict[str, str] = Field(default_factory=dict, description="New variables and flows, each an expression")
    stocks: dict[str, Stock] = Field(default_factory=dict, description="New stocks")
    templates: Templates = Field(default=Templates(), description="Ready-made extensions, by name")
    goal: Goal | None = Field(default=None, description="A lever to solve for")
    sensitivity: bool = Field(default=False, description="Rank the levers by their effect in this scenario")

    @field_validator("name")
    @classmethod
    def _not_the_baseline(cls, name: str) -> str:
        if name.strip().casefold() == BASELINE:
            raise ValueError("the baseline is always run; choose another name")
        return name


class CapacitySettings(Section):
    use: bool = Field(default=True, description="Add staff and queues to the model")
    utilisation: float | None = Field(
        default=None, gt=0, lt=1.5, description="Today's work over today's capacity, if you know it"
    )
    assumed_utilisation: tuple[float, float] = Field(
        default=(0.7, 0.9), description="What the ranges cover wherever the log does not show it"
    )

    @field_validator("assumed_utilisation")
    @classmethod
    def _a_range(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not 0 < bounds[0] <= bounds[1] < 1.5:
            raise ValueError("the shares must lie between 0 and 1.5 and rise; write them as [0.7, 0.9]")
        return bounds


class WhatIfSettings(Section):
    forecast: bool = Field(default=False, description="Forecast the baseline even if the study has no scenario")
    today: Moment | None = Field(default=None, description="Where forecasts start; by default before the log drains")
    horizon: Span = Field(default="13w", description="How far to look ahead")
    runs: int = Field(default=200, ge=1, le=10_000, description="Size of the ensemble")
    seed: int = Field(default=0, ge=0, description="Seed of its random numbers")
    band: float = Field(default=0.9, gt=0, lt=1, description="Share of the runs that a range holds")
    input_method: InputMethod = Field(default="forecast", description="Where future arrivals and inputs come from")
    inputs: dict[str, InputMethod] = Field(default_factory=dict, description="Another method for single inputs")
    capacity: CapacitySettings = Field(default=CapacitySettings(), description="The capacity structure")
