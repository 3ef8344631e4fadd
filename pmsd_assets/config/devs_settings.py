"""Settings for mining a Fuzzy-DEVS model (the D2FD method)."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pmsd_assets.config.base import Names, Section
from pmsd_assets.config.des_settings import Duration
from pmsd_assets.config.log import LogSettings

# The weights of the remembered and of the present frequency.
MEMORY_EFFECTS = {"L": (0.2, 0.8), "M": (0.5, 0.5), "H": (0.8, 0.2)}


def _rising_shares(bounds: tuple[float, ...]) -> tuple[float, ...]:
    do_rise = list(bounds) == sorted(set(bounds))
    are_shares = all(0 < bound < 1 for bound in bounds)
    if not do_rise or not are_shares:
        raise ValueError("the bounds must rise and lie between 0 and 1; write them as [0.2, 0.4, 0.6, 0.8]")
    return bounds


Bounds = Annotated[tuple[float, ...], AfterValidator(_rising_shares)]
_FIFTHS = (0.2, 0.4, 0.6, 0.8)


class StateSettings(Section):
    """What makes a state of the transition system."""

    direction: Literal["past", "future"] = Field(default="past", description="The events before it, or after")
    view: Literal["sequence", "multiset", "set"] = Field(default="set", description="What counts of them")
    horizon: int = Field(default=1, ge=0, description="How many of them count; 0 is all")


class Document(Section):
    name: str = Field(min_length=1, max_length=100, description="Any text")
    log: LogSettings | None = Field(default=None, description="Its file; by default the study's clean log")
    activities: Names = Field(default=(), description="Keep these activities; wildcards are allowed")
    properties: Names = Field(default=(), description="The columns of its value hierarchy, from the top")
    level: str | None = Field(default=None, description="The property that serves as the activity; by default the last")
    public: Names = Field(default=(), description="Activities that are public, whatever the rule says")
    private: dict[str, str] = Field(
        default_factory=dict, description="Activities that are private, each with its input"
    )
    states: StateSettings | None = Field(default=None, description="Instead of `devs.states`")

    @model_validator(mode="after")
    def _level_is_a_property(self) -> Self:
        if self.level and self.level not in self.properties:
            raise ValueError(f"the level {self.level!r} is not among the properties; list it there")
        return self


class TimeControllerSettings(Section):
    """Bounds are shares of the range from the least value to the greatest."""

    duration_bounds: Bounds = Field(default=_FIFTHS, description="Between the fuzzy sets of durations")
    remaining_bounds: Bounds = Field(default=_FIFTHS, description="Between the fuzzy sets of remaining times")
    centre: Literal["midpoint", "mean"] = Field(default="midpoint", description="The value that stands for a set")
    groups: tuple[tuple[int, int], ...] = Field(
        default=((1, 3), (1, 4), (1, 5), (2, 5), (3, 5)), description="The first and last set of each crisp time"
    )
    speed_bounds: Bounds = Field(default=_FIFTHS, description="The rules: between the speeds that select each time")

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        sets = len(self.duration_bounds) + 1
        has_group_per_speed = len(self.groups) == len(self.speed_bounds) + 1
        are_ranges_of_sets = all(1 <= first <= last <= sets for first, last in self.groups)
        if not has_group_per_speed or not are_ranges_of_sets:
            raise ValueError(
                f"there must be one group more than speed_bounds, of sets from 1 to {sets}; correct groups"
            )
        return self


class Approximation(Section):
    reduction_rate: float = Field(
        default=0, ge=0, lt=1, description="Share of the cases to leave out, the rarest first"
    )
    threshold: float = Field(default=0, ge=0, le=1, description="Leave out transitions that are less possible")


class Prediction(Section):
    depth: int = Field(default=2, ge=1, le=10, description="The memory depth")
    condition: Literal["L", "M", "H"] | None = Field(default=None, description="Use the memory, with this weight")


class OutsideInput(Section):
    value: str = Field(description="The input event")
    at: Duration = Field(description="When it reaches the coupled model")


class DevsSettings(Section):
    """`devs: {}` mines the study's clean log as one document."""

    documents: tuple[Document, ...] = Field(
        default=(Document(name="log"),), min_length=1, description="From start to end"
    )
    states: StateSettings = Field(default=StateSettings(), description="The transition system")
    max_states: int = Field(default=1000, ge=2, description="A larger transition system is refused")
    group_size: int = Field(default=32, ge=1, description="The c of the c-groups: a region lies within so many states")
    similar_duration: float = Field(
        default=2, ge=1, description="States whose times differ by a greater factor stay apart"
    )
    stage: Literal["elapsed", "work"] = Field(
        default="elapsed", description="A stage lasts from the previous event's end, or from its own start"
    )
    time_controller: TimeControllerSettings = Field(
        default=TimeControllerSettings(), description="For the time advance"
    )
    approximation: Approximation = Field(default=Approximation(), description="A simpler model")
    prediction: Prediction = Field(default=Prediction(), description="Possibilities that remember the path")
    inputs: tuple[OutsideInput, ...] = Field(default=(), description="Events from outside the coupled model")
    mainstream: Literal["possibility", "frequency"] = Field(
        default="possibility", description="What it takes the most of"
    )
    max_repeats: int = Field(default=1, ge=1, le=1000, description="How often the mainstream may take one transition")
    cases: int = Field(default=2000, ge=1, le=1_000_000, description="Cases in the sampled log")
    seed: int = Field(default=0, ge=0, description="Its seed")

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        if len({document.name for document in self.documents}) < len(self.documents):
            raise ValueError("two documents have the same name; rename one")
        return self
