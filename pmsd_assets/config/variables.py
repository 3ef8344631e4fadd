"""Settings for the variables of the SD-log."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pmsd_assets.config import limits
from pmsd_assets.config.base import Names, Section, Span, as_list
from pmsd_assets.config.log import FileSettings

Level = Literal["activity", "resource", "organisation", "group"]
Aggregation = Literal["sum", "average", "median"]


class Feature(Section):
    """One cell of the validator table in "Extracting Process Features from Event Logs" (Table 3)."""

    indicator: Literal["service_time", "waiting_time", "time_in_process", "count", "value"] = Field(
        description="What is measured"
    )
    aspect: Literal["case", "activity", "resource", "numerical", "categorical"] = Field(description="Of what")
    aggregation: Aggregation | None = Field(default=None, description="How a step's values become one")
    attribute: str | None = Field(default=None, description="The column, for a numerical or categorical aspect")

    @model_validator(mode="after")
    def _valid_combination(self) -> Self:
        of_attribute = self.aspect in ("numerical", "categorical")
        if of_attribute and self.attribute is None:
            raise ValueError(f"the aspect {self.aspect} needs a column; name it in attribute")
        if self.attribute is not None and not of_attribute:
            raise ValueError(f"the aspect {self.aspect} takes no attribute; remove it")
        if self.indicator == "value" and self.aspect == "categorical":
            if self.aggregation is not None:
                raise ValueError(f"categories have no {self.aggregation}; remove aggregation to count them")
        elif self.indicator == "value":
            if self.aspect != "numerical":
                raise ValueError(f"only an attribute has a value; count the aspect {self.aspect} instead")
            if self.aggregation is None:
                raise ValueError("a step holds many values; set aggregation to sum, average or median")
        elif self.indicator == "count":
            if self.aspect == "numerical" and self.aggregation is None:
                raise ValueError("a numerical attribute is counted per case; set aggregation to sum, average or median")
            if self.aspect != "numerical" and self.aggregation is not None:
                raise ValueError(
                    f"a count of the aspect {self.aspect} is one number per step, "
                    f"so it has no {self.aggregation}; remove aggregation"
                )
        elif of_attribute:
            raise ValueError(f"an attribute has no {self.indicator}; use case, activity or resource")
        elif self.aggregation is None:
            raise ValueError("a step holds many durations; set aggregation to sum, average or median")
        return self


class ExternalSeries(FileSettings):
    """A table with a time column; each of its number columns becomes a variable."""

    kind: Literal["level", "amount", "point"] = Field(
        default="level", description="How a row's value is spread over the steps"
    )
    time_column: str | None = Field(default=None, description="By default it is detected")
    columns: Names = Field(default=(), description="By default all others")


class Roster(FileSettings):
    """Head counts by date, or a row for each person and each leave; past and planned."""

    ramp_up: Span | None = Field(default=None, description="How long a new person takes to get up to speed, as 6w")


def as_file(value: Any) -> Any:
    """Lets a path stand for a section that has no other key."""
    return {"path": value} if isinstance(value, str) else value


class VariableSettings(Section):
    durations: Literal["calendar", "working"] = Field(default="calendar", description="The clock of durations")
    attribution: Literal["finish", "arrival", "any_event"] = Field(
        default="finish", description="The step to which a case's durations belong"
    )
    levels: Annotated[tuple[Level, ...], BeforeValidator(as_list)] = Field(
        default=(), description="Parts that get variables of their own"
    )
    most_frequent: int | None = Field(
        default=None, ge=1, le=limits.MAX_LEVEL_PARTS, description="Per level, keep this many parts and join the others"
    )
    groups: dict[str, Names] = Field(default_factory=dict, description="Named sets of activities")
    organisation_column: str | None = Field(
        default=None, description="The attribute that names the organisation; otherwise roles are discovered"
    )
    features: tuple[Feature, ...] = Field(default=(), description="Further variables")
    external: tuple[ExternalSeries, ...] = Field(default=(), description="Series from other tables")
    roster: Annotated[Roster, BeforeValidator(as_file)] | None = Field(
        default=None, description="Who works when: a path, or a section"
    )

    @property
    def files(self) -> list[str]:
        return [table.path for table in (*self.external, self.roster) if table]

    @model_validator(mode="after")
    def _groups_given(self) -> Self:
        if "group" in self.levels and not self.groups:
            raise ValueError("the level group needs groups, as in groups: {intake: [Register, Check]}")
        return self
