"""The modeller's settings, checked against the variables that exist."""

from dataclasses import dataclass

import pandas as pd

from pmsd_assets.config.model_settings import ForcedLink, ModelSettings
from pmsd_assets.discovery.candidates.registry import bounded
from pmsd_assets.discovery.relations import identity_sign
from pmsd_assets.equations.equation import CALENDAR_SLOT, STEP_NUMBER, Equation, algebraic_loop, balance
from pmsd_assets.equations.expression import Ref, references, total
from pmsd_assets.equations.history import History
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, split_name

STOCK_BALANCE = Equation(STOCK, balance(STOCK, [ARRIVALS], [FINISHES]))


@dataclass(frozen=True)
class Rules:
    """What the search for equations must respect.

    Attributes:
        settings: The study's `model` section.
        inputs: The variables that take their real values.
        targets: The variables that need an equation of their own.
        scopes: The parts of a multi-stock model, such as `[activity=Check]`; empty for one stock.
        equations: The modeller's own equations, by variable.
        forced: By target, what its equation must read.
    """

    settings: ModelSettings
    inputs: frozenset[str]
    targets: tuple[str, ...]
    scopes: tuple[str, ...]
    equations: dict[str, Equation]
    forced: dict[str, tuple[Ref, ...]]

    @classmethod
    def of(cls, settings: ModelSettings, history: History, relations: pd.DataFrame | None = None) -> "Rules":
        """Check the settings, and parse the equations in them.

        Args:
            settings: The study's `model` section.
            history: Says which variables exist.
            relations: The relation set, which gives a forced link its lag if the settings do not.

        Returns:
            The rules.

        Raises:
            InputError: For an unknown variable, settings that conflict, or an algebraic loop.
        """
        variables = history.variables
        for name, key in settings.named_variables().items():
            _require_variable(name, variables, f"model.{key}")
        prefix = f"{STOCK}[{settings.level}="
        scopes = tuple(
            scope
            for name in variables
            for scope in [split_name(name)[1]]
            if name.startswith(prefix) and ARRIVALS + scope in variables
        )
        structural = {STOCK} | {base + scope for scope in scopes for base in (ARRIVALS, FINISHES, STOCK)}
        structural |= {FINISHES} if scopes else set()
        inputs = frozenset({ARRIVALS, *settings.exogenous})
        _refuse_conflicts(settings, structural, inputs)
        equations = {}
        for name, text in settings.equations.items():
            expression = parse(text, f"model.equations.{name}")
            for ref in references(expression):
                _require_variable(ref.name, [*variables, CALENDAR_SLOT, STEP_NUMBER], f"model.equations.{name}")
            equations[name] = bounded(Equation(name, expression), history.until(history.split))
        forced: dict[str, tuple[Ref, ...]] = {}
        for link in settings.force:
            if not (link.target == STOCK and identity_sign(link.source, link.target)):
                forced[link.target] = (*forced.get(link.target, ()), Ref(link.source, _lag_of(link, relations)))
        demands = [Equation(name, total(refs)) for name, refs in forced.items()]
        if loop := algebraic_loop([STOCK_BALANCE, *demands, *equations.values()]):
            cause = f"{' -> '.join(loop)} is an algebraic loop: each needs the next within the same step"
            raise InputError("model", cause, "Delay one link, with lag(variable, 1) or the key lag.")
        targets = (name for name in variables if name not in inputs and (name == FINISHES or name not in structural))
        return cls(settings, inputs, tuple(targets), scopes, equations, forced)

    def forbidden(self, target: str) -> set[str]:
        """The variables that the target's equation must not read."""
        return {link.source for link in self.settings.forbid if link.target == target}


def _require_variable(name: str, variables: list[str], place: str) -> None:
    if name not in variables:
        raise InputError(place, f"{name!r} is no variable with values before the holdout", suggest(name, variables))


def _lag_of(link: ForcedLink, relations: pd.DataFrame | None) -> int:
    """The given lag; else the discovered one; else none, or one step from a stock or to itself."""
    if link.lag is not None:
        return link.lag
    least = int(split_name(link.source)[0] == STOCK or link.source == link.target)
    if relations is None:
        return least
    discovered = relations.loc[(relations["source"] == link.source) & (relations["target"] == link.target), "lag"]
    return max([least, *discovered.tolist()])


def _refuse_conflicts(settings: ModelSettings, structural: set[str], inputs: frozenset[str]) -> None:
    forced = [link for link in settings.force if not (link.target == STOCK and identity_sign(link.source, STOCK))]
    shaped = {
        "equations": list(settings.equations),
        "shapes": list(settings.shapes),
        "force": [link.target for link in forced],
    }
    forbidden_flows = [link.target for link in settings.forbid if identity_sign(link.source, link.target)]
    fixed = shaped | {"exogenous": list(settings.exogenous), "forbid": forbidden_flows}
    fixed["labels"] = [name for name, label in settings.labels.items() if name != STOCK or label != "stock"]
    for key, names in fixed.items():
        for name in names:
            place = f"model.{key}"
            if name in structural:
                remedy = f"Act on {FINISHES} of a model at the level process, or on another variable."
                raise InputError(place, f"{name!r} follows from the balance of the stocks", remedy)
            if key in shaped and name in inputs:
                raise InputError(place, f"{name!r} is an input, so it has no equation", "Remove the entry.")
            if key in ("shapes", "force") and name in settings.equations:
                raise InputError(place, f"{name!r} has a given equation", "Remove one of the two entries.")
            if key == "labels" and name in (ARRIVALS, FINISHES) and settings.labels[name] != "flow":
                raise InputError(place, f"{name!r} moves cases, so it is a flow", "Remove the label.")
    for link in forced:
        if any((link.source, link.target) == (other.source, other.target) for other in settings.forbid):
            raise InputError("model.force", f"{link.source} -> {link.target} is also forbidden", "Remove one.")
        if link.material and not all(settings.labels.get(end) == "stock" for end in (link.source, link.target)):
            cause = f"{link.source} -> {link.target} is material, which needs a stock at each end"
            raise InputError("model.force", cause, "Label both as stock in model.labels.")
