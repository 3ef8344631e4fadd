"""A study: one process, its log and what to model."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pmsd_assets.config.automation import AutomationSettings
from pmsd_assets.config.base import Section, Span, as_list
from pmsd_assets.config.des_settings import DesSettings
from pmsd_assets.config.devs_settings import DevsSettings
from pmsd_assets.config.findings import FindingSettings
from pmsd_assets.config.log import CalendarSettings, CaseEnds, LogSettings, Projection
from pmsd_assets.config.model_settings import ModelSettings, RelationSettings, ValidationSettings
from pmsd_assets.config.questions import Questions
from pmsd_assets.config.scenario import Scenario, WhatIfSettings
from pmsd_assets.config.variables import Level, VariableSettings
from pmsd_assets.errors import suggest

SIMULATED = "the simulated log"


class Study(Section):
    name: str = Field(description="Letters, digits, _ and -; it names the folder and the assets")
    log: LogSettings = Field(description="The event log; not needed if `des` describes a whole model")
    windows: Annotated[tuple[Span, ...], BeforeValidator(as_list), Field(min_length=1)] = Field(
        default=("8h", "1d", "1w"), description="Lengths of a step, such as 15min, 8h, 1d, 1w or 1mo"
    )
    cases: CaseEnds = Field(default=CaseEnds(), description="How cases end")
    findings: FindingSettings = Field(default=FindingSettings(), description="Findings about the export")
    projection: Projection = Field(default=Projection(), description="The part of the log to keep")
    calendar: CalendarSettings = Field(default=CalendarSettings(), description="Working time")
    variables: VariableSettings = Field(default=VariableSettings(), description="Variables beyond the general ones")
    relations: RelationSettings = Field(default=RelationSettings(), description="The search for relations")
    model: ModelSettings = Field(default=ModelSettings(), description="The modeller's choices")
    validation: ValidationSettings = Field(default=ValidationSettings(), description="The holdout")
    whatif: WhatIfSettings = Field(default=WhatIfSettings(), description="How forecasts and scenarios are run")
    questions: Questions = Field(default=Questions(), description="Dates, service levels and segments")
    scenarios: tuple[Scenario, ...] = Field(default=(), description="What-if questions")
    des: DesSettings | None = Field(default=None, description="The discrete-event model")
    devs: DevsSettings | None = Field(default=None, description="The Fuzzy-DEVS model")
    automation: AutomationSettings = Field(default=AutomationSettings(), description="Unattended runs")

    @model_validator(mode="before")
    @classmethod
    def _skip_empty_sections(cls, content: Any) -> Any:
        """A heading whose lines are all commented out means the defaults."""
        if not isinstance(content, dict):
            return content
        content = content | {key: {} for key in ("des", "devs") if key in content and content[key] is None}
        if content.get("des") and not content.get("log"):
            content = content | {"log": {"kind": "simulated"}}
        if isinstance(log := content.get("log"), dict) and log.get("kind") == "simulated":
            content = content | {"log": log | {"path": SIMULATED}}
        return {k: v for k, v in content.items() if v is not None or k not in cls.model_fields}

    @field_validator("name")
    @classmethod
    def _usable_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}", name):
            raise ValueError(
                f"{name!r} cannot name a folder and an asset; use only the letters a to z, digits, _ and -"
            )
        return name

    @field_validator("windows")
    @classmethod
    def _without_repeats(cls, windows: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(windows))

    @field_validator("scenarios")
    @classmethod
    def _distinct_names(cls, scenarios: tuple[Scenario, ...]) -> tuple[Scenario, ...]:
        names = [scenario.name for scenario in scenarios]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two scenarios are named {repeated[0]!r}; rename one")
        return scenarios

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model.level == "group" and not self.variables.groups:
            raise ValueError("model.level is group, so variables.groups must name the groups")
        lacks_simulation = self.log.kind == "simulated" and not self.des
        cannot_be_simulated = self.log.kind == "sd_log" and (self.des or self.devs)
        if lacks_simulation or cannot_be_simulated:
            raise ValueError(
                "a simulated log needs des, and a ready SD-log can have neither that nor devs; correct log.kind"
            )
        self._require_hybrid_scenario()
        if self.devs and any(document.log and document.log.source for document in self.devs.documents):
            raise ValueError("only the study's own log can have a source; give each of devs.documents a path")
        if self.log.kind == "sd_log" and self._has_settings_for_events():
            raise ValueError(
                "a ready SD-log has no events; remove cases, projection, calendar, model.level "
                "and every key of variables but external and roster"
            )
        return self

    def _require_hybrid_scenario(self) -> None:
        if not self.des or not self.des.hybrid:
            return
        wanted = self.des.hybrid.scenario
        names = [scenario.name for scenario in self.scenarios]
        if wanted not in names:
            raise ValueError(f"des.hybrid.scenario names {wanted!r}, which is no scenario. {suggest(wanted, names)}")

    def _has_settings_for_events(self) -> bool:
        only_external = VariableSettings(external=self.variables.external, roster=self.variables.roster)
        return (
            self.variables != only_external
            or self.cases.has_rule
            or self.projection != Projection()
            or bool(self.levels)
            or self.calendar != CalendarSettings()
        )

    @property
    def asks_what_if(self) -> bool:
        return bool(self.scenarios) or self.whatif.forecast

    @property
    def counts_working_hours(self) -> bool:
        """Whether the answers' times in process are in working hours."""
        return self.variables.durations == "working" or self.questions.clock.office_hours

    def fitted_for(self, asked: "Study") -> Self:
        """With those of a question's settings that go into the assets. The others only shape the runs."""
        whatif = self.whatif.model_copy(update={"today": asked.whatif.today, "capacity": asked.whatif.capacity})
        of_cases = {key: getattr(asked.questions, key) for key in ("by", "due_column", "clock", "cases", "cases_with")}
        questions = self.questions.model_copy(update=of_cases)
        sections = {"whatif": whatif, "questions": questions}
        sections |= {"variables": asked.variables, "projection": asked.projection}
        return self.model_copy(update=sections).with_forecast()

    def with_forecast(self, today: datetime | None = None) -> Self:
        """The same study with its what-if assets, even if it has no scenario; and from this day on, if given."""
        whatif = self.whatif.model_copy(update={"forecast": True, "today": today or self.whatif.today})
        return self.model_copy(update={"whatif": whatif})

    def with_windows(self, windows: Iterable[str]) -> Self:
        """The same study with these windows as well."""
        return self.model_copy(update={"windows": tuple(dict.fromkeys([*self.windows, *windows]))})

    @property
    def levels(self) -> tuple[Level, ...]:
        """The levels that the SD-log holds: those asked for, and those that other settings imply."""
        levels = list(self.variables.levels)
        if self.variables.groups:
            levels.append("group")
        if self.variables.organisation_column:
            levels.append("organisation")
        if self.model.level != "process":
            levels.append(self.model.level)
        return tuple(dict.fromkeys(levels))
