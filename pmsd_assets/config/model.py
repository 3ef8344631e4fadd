"""Settings for discovering and validating the model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pmsd_assets.config.base import Moment, Names, Section, require_order

Label = Literal["stock", "flow", "auxiliary"]
Shape = Literal["linear", "polynomial", "exponential", "logarithmic", "power", "saturating"]


class RelationSettings(Section):
    max_lag: int = Field(default=10, ge=0, le=100)
    min_overlap: float = Field(default=0.8, gt=0, le=1)
    false_discovery_rate: float = Field(default=0.05, gt=0, lt=1)
    min_strength: float = Field(default=0.15, ge=0, le=1)
    threshold: float = Field(default=0.5, ge=0, le=1)


class Link(Section):
    source: str
    target: str


class ForcedLink(Link):
    lag: int | None = Field(default=None, ge=0, le=100)
    material: bool = False


class DrawnLink(Link):
    sign: Literal["+", "-"] | None = None


class ModelSettings(Section):
    method: Literal["free_run", "algorithm_1"] = "free_run"
    level: Literal["process", "activity", "organisation", "group"] = "process"
    exogenous: Names = ()
    force: tuple[ForcedLink, ...] = ()
    forbid: tuple[Link, ...] = ()
    labels: dict[str, Label] = Field(default_factory=dict)
    shapes: dict[str, Shape] = Field(default_factory=dict)
    equations: dict[str, str] = Field(default_factory=dict)
    remove_transitive_links: bool = False
    drawn_cld: tuple[DrawnLink, ...] = ()
    file: str | None = None
    mapping: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _own_model_stands_alone(self) -> Self:
        if self.mapping and not self.file:
            raise ValueError("mapping belongs to a model of your own; name it in file")
        if self.file and (self.force or self.forbid or self.labels or self.shapes or self.equations):
            raise ValueError("a model from a file is not discovered; remove force, forbid, labels, shapes, equations")
        return self

    def named_variables(self) -> dict[str, str]:
        """Every variable that these settings name outside equations, with the key that names it."""
        named = {name: key for key in ("exogenous", "labels", "shapes", "equations") for name in getattr(self, key)}
        named |= dict.fromkeys(self.mapping.values(), "mapping")
        for key in ("force", "forbid", "drawn_cld"):
            named |= {name: key for link in getattr(self, key) for name in (link.source, link.target)}
        return named


class ValidationSettings(Section):
    """The holdout is half-open. By default it is the last part of the time in which cases arrive."""

    holdout_from: Moment | None = None
    holdout_to: Moment | None = None
    holdout_share: float = Field(default=0.3, gt=0, lt=1)
    skip_start_up: bool = True
    band: float = Field(default=0.9, gt=0, lt=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_order(self.holdout_from, self.holdout_to, "holdout_from must lie before holdout_to")
        return self
