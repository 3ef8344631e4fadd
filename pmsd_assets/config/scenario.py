"""Settings for what-if questions."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pmsd_assets.config.amounts import Amount, Factor, PlainNumber, Share, as_fraction
from pmsd_assets.config.base import Moment, Names, Section, Span, as_list
from pmsd_assets.config.templates import Templates
from pmsd_assets.config.variables import ExternalSeries, as_file
from pmsd_assets.config.when import When

BASELINE = "baseline"
InputMethod = Literal["forecast", "replay", "distribution", "mean"]
_OPERATIONS = ("set", "scale", "mean", "step", "ramp", "pulse", "clear", "csv", "equation")
_RATE = re.compile(r"(?P<factor>.+?)(?:\s*/\s*|\s+(?:a|per)\s+)(?P<count>\d*)\s*(?P<unit>[A-Za-z]+)")
_LONGER_SPANS = {"quarter": "3mo", "year": "12mo"}
_RESULTS = "`backlog`, `throughput`, `time_in_process`, `resources`, `p85`, `within_5d` or any variable"
_TARGET = "The target, such as 50, 10d, 90% or -20%; by default the baseline's result"


Utilisation = Annotated[float, Field(gt=0, lt=1.5), BeforeValidator(as_fraction)]
Series = Annotated[ExternalSeries, BeforeValidator(as_file)]


class Change(Section):
    """One operation on one variable. Amounts of a flow are per working day, whatever the window."""

    variable: str = Field(description="A variable of the model, a lever, or a template's setting")
    set: Amount | None = Field(default=None, description="Hold it at this value")
    scale: Factor | None = Field(default=None, description="Multiply it: 1.2 or +20%; or +3%/month, to let it grow")
    per: Span | None = Field(default=None, description="`scale` is a growth in this time, which compounds")
    mean: Amount | None = Field(default=None, description="Multiply it so that the baseline's mean becomes this")
    step: Amount | None = Field(default=None, description="Add this from `at` on")
    ramp: Amount | None = Field(default=None, description="Add this little by little, `over` a time or the horizon")
    pulse: Amount | None = Field(default=None, description="Add this for one working day, or `until` a time")
    clear: Amount | None = Field(default=None, description="Take this many, or this share, out of the backlog")
    csv: Series | None = Field(default=None, description="Take its values from a table: a path, or an external series")
    equation: str | None = Field(default=None, description="Replace its equation; its own name means the old one")
    at: When | None = Field(default=None, description="When the change begins: a date, a month, or a time from today")
    over: Span | None = Field(default=None, description="How long the change takes to reach its full size")
    until: When | None = Field(default=None, description="When the change ends")

    @model_validator(mode="before")
    @classmethod
    def _growth_in_two_keys(cls, content: Any) -> Any:
        """`scale: +3%/month` is short for `scale: +3%` with `per: 1mo`."""
        if not isinstance(content, dict) or "per" in content:
            return content
        rate = _RATE.fullmatch(str(content.get("scale")).strip())
        if not rate:
            return content
        span = _LONGER_SPANS.get(rate["unit"].lower(), f"{rate['count'] or 1}{rate['unit']}")
        return content | {"scale": rate["factor"], "per": span}

    @model_validator(mode="after")
    def _grows_by_a_factor(self) -> Self:
        if self.per and not self.scale:
            raise ValueError("a growth needs a factor above 0; write it as scale: +3%/month")
        if self.per and self.over:
            raise ValueError("a growth never reaches a full size; leave over out")
        return self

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
    """Find the size of a lever at which a result takes a value."""

    lever: str = Field(description="The variable to scale")
    result: str = Field(description=_RESULTS)
    value: Amount | None = Field(default=None, description=_TARGET)
    between: tuple[float, float] = Field(default=(0.25, 4), description="The least and the greatest factor to try")
    probability: Share | None = Field(
        default=None, description="How sure it must be that the target is met; by default the mean meets it"
    )

    @field_validator("between")
    @classmethod
    def _rising(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not 0 < bounds[0] < bounds[1]:
            raise ValueError("the factors must be above 0 and rise; write them as [0.5, 2]")
        return bounds


class Plan(Section):
    """Find the cheapest staff per pool at which a result is at least as good as a value."""

    result: str | None = Field(default=None, description=f"{_RESULTS}. Without it, only the costs count")
    value: Amount | None = Field(default=None, description=_TARGET)
    probability: Share = Field(default=0.8, description="How sure it must be that the target is met")
    cost_per_person: PlainNumber | None = Field(default=None, description="Per working day")
    cost_by_pool: dict[str, PlainNumber] = Field(default_factory=dict, description="Another cost for single pools")
    cost_per_waiting_case: PlainNumber = Field(default=0, description="Per working day")
    at: When | None = Field(default=None, description="When the staff change: a date, or a time from today")

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if not (self.result or self.cost_per_waiting_case):
            raise ValueError("with no goal and no cost of waiting, nobody is cheapest; give one of them")
        return self


class Scenario(Section):
    name: str = Field(min_length=1, max_length=100, description="Any text")
    changes: Annotated[tuple[Change, ...], BeforeValidator(as_list)] = Field(default=(), description="Applied in order")
    variables: dict[str, str] = Field(default_factory=dict, description="New variables and flows, each an expression")
    stocks: dict[str, Stock] = Field(default_factory=dict, description="New stocks")
    templates: Templates = Field(default=Templates(), description="Ready-made extensions, by name")
    goal: Goal | None = Field(default=None, description="A lever to solve for")
    plan: Plan | None = Field(default=None, description="The cheapest staff to solve for")
    sensitivity: bool = Field(default=False, description="Rank the levers by their effect in this scenario")

    @model_validator(mode="after")
    def _solves_for_one_thing(self) -> Self:
        if self.goal and self.plan:
            raise ValueError("a scenario has a goal or a plan; make two scenarios of it")
        return self

    @field_validator("name")
    @classmethod
    def _not_the_baseline(cls, name: str) -> str:
        if name.strip().casefold() == BASELINE:
            raise ValueError("the baseline is always run; choose another name")
        return name


class CapacitySettings(Section):
    use: bool = Field(default=True, description="Add staff and queues to the model")
    people: Annotated[PlainNumber, Field(gt=0)] | None = Field(
        default=None, description="People on a usual day, if the log does not show it"
    )
    utilisation: Utilisation | None = Field(
        default=None, description="Today's work over today's capacity, if you know it"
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
    forecast: bool = Field(default=True, description="Forecast the baseline even if the study has no scenario")
    today: Moment | None = Field(default=None, description="Where forecasts start; by default before the log drains")
    horizon: Span = Field(default="13w", description="How far to look ahead; the default is a week at 5min")
    runs: int = Field(default=200, ge=1, le=10_000, description="Size of the ensemble")
    seed: int = Field(default=0, ge=0, description="Seed of its random numbers")
    band: float = Field(default=0.9, gt=0, lt=1, description="Share of the runs that a range holds")
    input_method: InputMethod = Field(default="forecast", description="Where future arrivals and inputs come from")
    inputs: dict[str, InputMethod] = Field(default_factory=dict, description="Another method for single inputs")
    capacity: CapacitySettings = Field(default=CapacitySettings(), description="The capacity structure")
