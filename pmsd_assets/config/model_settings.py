"""Settings for discovering and validating the model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pmsd_assets.config.base import Moment, Names, Section, Span, require_order

Label = Literal["stock", "flow", "auxiliary"]
Shape = Literal["linear", "polynomial", "exponential", "logarithmic", "power", "saturating"]


class RelationSettings(Section):
    max_lag: int = Field(default=10, ge=0, le=100, description="The longest lag to try, in steps")
    min_overlap: float = Field(default=0.8, gt=0, le=1, description="The share of the steps that a lag must leave")
    false_discovery_rate: float = Field(default=0.05, gt=0, lt=1, description="Over all pairs of variables")
    min_strength: float = Field(default=0.15, ge=0, le=1, description="The least adjusted correlation of a relation")
    threshold: float = Field(default=0.5, ge=0, le=1, description="The correlation that Algorithm 1 asks for")


class Link(Section):
    source: str = Field(description="The cause")
    target: str = Field(description="The effect")


class ForcedLink(Link):
    lag: int | None = Field(default=None, ge=0, le=100, description="In steps; by default the discovered one")
    material: bool = Field(default=False, description="The link moves something from one stock to another")


class DrawnLink(Link):
    sign: Literal["+", "-"] | None = Field(default=None, description="The expected sign")


class ModelSettings(Section):
    method: Literal["free_run", "algorithm_1"] = Field(default="free_run", description="How equations are chosen")
    level: Literal["process", "activity", "organisation", "group"] = Field(
        default="process", description="One stock for the process, or one per part"
    )
    exogenous: Names = Field(default=(), description="Inputs besides the arrivals")
    feedback: bool = Field(default=True, description="Try the backlog and outside series on the arrivals and the pace")
    force: tuple[ForcedLink, ...] = Field(default=(), description="Links that the model must have")
    forbid: tuple[Link, ...] = Field(default=(), description="Links that it must not have")
    labels: dict[str, Label] = Field(default_factory=dict, description="Variables to treat as another kind of element")
    shapes: dict[str, Shape] = Field(default_factory=dict, description="The form of a variable's equation")
    equations: dict[str, str] = Field(default_factory=dict, description="Your own equations, by variable")
    remove_transitive_links: bool = Field(default=False, description="Leave implied links out of the CLD")
    drawn_cld: tuple[DrawnLink, ...] = Field(default=(), description="Links to check against the data")
    file: str | None = Field(default=None, description="Your own Vensim or XMILE model, instead of a discovered one")
    mapping: dict[str, str] = Field(
        default_factory=dict, description="The SD-log's name for each variable of that file"
    )
    time_unit: Literal["step"] | Span | None = Field(
        default=None, description="One unit of that file's time, as 1d, or step for one active step; by default its own"
    )

    @model_validator(mode="after")
    def _own_model_stands_alone(self) -> Self:
        if (self.mapping or self.time_unit) and not self.file:
            key = "mapping" if self.mapping else "time_unit"
            raise ValueError(f"{key} belongs to a model of your own; name it in file")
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

    holdout_from: Moment | None = Field(default=None, description="The split")
    holdout_to: Moment | None = Field(default=None, description="The end of the holdout")
    holdout_share: float = Field(default=0.3, gt=0, lt=1, description="Its share of the time, if no split is given")
    skip_start_up: bool = Field(default=True, description="Leave out the steps in which the extract fills")
    band: float = Field(default=0.9, gt=0, lt=1, description="The share of real values that a band should hold")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_order(self.holdout_from, self.holdout_to, "holdout_from must lie before holdout_to")
        return self
