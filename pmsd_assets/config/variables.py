"""Settings for the variables of the SD-log."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pmsd_assets.config.base import Names, Section, as_list
from pmsd_assets.config.log import FileSettings

Level = Literal["activity", "resource", "organisation", "group"]
Aggregation = Literal["sum", "average", "median"]


class Feature(Section):
    """One cell of the validator table in "Extracting Process Features from Event Logs" (Table 3)."""

    indicator: Literal["service_time", "waiting_time", "time_in_process", "count", "value"]
    aspect: Literal["case", "activity", "resource", "numerical", "categorical"]
    aggregation: Aggregation | None = None
    attribute: str | None = None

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

    kind: Literal["level", "amount", "point"] = "level"
    time_column: str | None = None
    columns: Names = ()


class VariableSettings(Section):
    durations: Literal["calendar", "working"] = "calendar"
    attribution: Literal["finish", "arrival", "any_event"] = "finish"
    levels: Annotated[tuple[Level, ...], BeforeValidator(as_list)] = ()
    groups: dict[str, Names] = Field(default_factory=dict)
    organisation_column: str | None = None
    features: tuple[Feature, ...] = ()
    external: tuple[ExternalSeries, ...] = ()

    @model_validator(mode="after")
    def _groups_given(self) -> Self:
        if "group" in self.levels and not self.groups:
            raise ValueError("the level group needs groups, as in groups: {intake: [Register, Check]}")
        return self
