"""The modeller's settings, checked against the variables that exist."""

from dataclasses import dataclass

import pandas as pd

from pmsd_assets.config.model_settings import ForcedLink, ModelSettings
from pmsd_assets.discovery.candidates.registry import bounded
from pmsd_assets.discovery.relations import identity_sign
from pmsd_assets.equations.equation import CLOCKS, Equation, algebraic_loop, balance
from pmsd_assets.equations.expression import Ref, call, references, total
from pmsd_assets.equations.history import History
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.forecast.influence import ON_FINISHING, Influence, acting_on
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, FLOW_UNIT, STOCK, UNEXPLAINED, split_name
from pmsd_assets.sdlog.head_counts import head_count_among

STOCK_BALANCE = Equation(STOCK, balance(STOCK, [ARRIVALS], [FINISHES]))
OTHER_OUTFLOW = "other_outflow"


def balance_equations(history: History) -> tuple[Equation, ...]:
    """The backlog's balance. What a ready SD-log leaves unexplained is a further flow, as far as there are cases."""
    if UNEXPLAINED not in history.values:
        return (STOCK_BALANCE,)
    still_there = Ref(STOCK, 1) + Ref(ARRIVALS) - Ref(FINISHES)
    other_outflow = Equation(OTHER_OUTFLOW, call("min", Ref(UNEXPLAINED), still_there), FLOW_UNIT)
    return other_outflow, Equation(STOCK, balance(STOCK, [ARRIVALS], [FINISHES, OTHER_OUTFLOW]))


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
        on_pace: The influences that the finish rate has.
    """

    settings: ModelSettings
    inputs: frozenset[str]
    targets: tuple[str, ...]
    scopes: tuple[str, ...]
    equations: dict[str, Equation]
    forced: dict[str, tuple[Ref, ...]]
    on_pace: tuple[Influence, ...]

    @classmethod
    def of(
        cls,
        settings: ModelSettings,
        history: History,
        relations: pd.DataFrame | None = None,
        influences: tuple[Influence, ...] = (),
    ) -> "Rules":
        """Check the settings, and parse the equations in them.

        Args:
            settings: The study's `model` section.
            history: Says which variables exist.
            relations: The relation set, which gives a forced link its lag if the settings do not.
            influences: Those that the model has. Their outside series become inputs.

        Returns:
            The rules.

        Raises:
            InputError: For an unknown variable, settings that conflict, or an algebraic loop.
        """
        variables = history.variables
        for name, key in settings.named_variables().items():
            _require_variable(name, variables, f"model.{key}")
        scopes = _scopes(variables, settings.level)
        structural = _structural(scopes)
        declared = frozenset({ARRIVALS, *settings.exogenous})
        _refuse_conflicts(settings, structural, declared)
        from_outside = {UNEXPLAINED, head_count_among(variables), *(influence.series for influence in influences)}
        shaped = {*settings.equations, *settings.shapes, *(link.target for link in settings.force)}
        inputs = declared | (from_outside & set(variables)) - shaped - structural
        equations = _given_equations(settings, history)
        forced: dict[str, tuple[Ref, ...]] = {}
        for link in _links_to_force(settings):
            source = Ref(link.source, _lag_of(link, relations))
            forced[link.target] = (*forced.get(link.target, ()), source)
        _refuse_algebraic_loop(forced, equations)
        # The finish rate stays a target in a network of stocks: its equations are the whole network.
        without_equation = inputs | (structural - {FINISHES})
        targets = tuple(name for name in variables if name not in without_equation)
        return cls(settings, inputs, targets, scopes, equations, forced, acting_on(ON_FINISHING, influences))

    def forbidden(self, target: str) -> set[str]:
        """The variables that the target's equation must not read."""
        return {link.source for link in self.settings.forbid if link.target == target}


def _scopes(variables: list[str], level: str) -> tuple[str, ...]:
    """The parts at this level that have both a stock and arrivals."""
    stocks = [name for name in variables if name.startswith(f"{STOCK}[{level}=")]
    scopes = [split_name(name)[1] for name in stocks]
    return tuple(scope for scope in scopes if ARRIVALS + scope in variables)


def _structural(scopes: tuple[str, ...]) -> set[str]:
    """The variables that follow from the balance of the stocks."""
    names = {STOCK}
    if scopes:
        names.add(FINISHES)
    for scope in scopes:
        names |= {ARRIVALS + scope, FINISHES + scope, STOCK + scope}
    return names


def _given_equations(settings: ModelSettings, history: History) -> dict[str, Equation]:
    readable = [*history.variables, *(name for name in CLOCKS if name in history.values)]
    equations = {}
    for name, text in settings.equations.items():
        place = f"model.equations.{name}"
        expression = parse(text, place)
        for ref in references(expression):
            _require_variable(ref.name, readable, place)
        equations[name] = bounded(Equation(name, expression), history.until(history.split))
    return equations


def _links_to_force(settings: ModelSettings) -> list[ForcedLink]:
    """The forced links, but for those from a flow to the stock, which every model has."""
    return [link for link in settings.force if not (link.target == STOCK and identity_sign(link.source, STOCK))]


def _refuse_algebraic_loop(forced: dict[str, tuple[Ref, ...]], given: dict[str, Equation]) -> None:
    # Whatever equation a target gets, it will read its forced sources, as their sum does.
    stand_ins = [Equation(name, total(refs)) for name, refs in forced.items()]
    if loop := algebraic_loop([STOCK_BALANCE, *stand_ins, *given.values()]):
        cause = f"{' -> '.join(loop)} is an algebraic loop: each needs the next within the same step"
        raise InputError("model", cause, "Delay one link, with lag(variable, 1) or the key lag.")


def _require_variable(name: str, variables: list[str], place: str) -> None:
    if name not in variables:
        raise InputError(place, f"{name!r} is no variable with values before the holdout", suggest(name, variables))


def _lag_of(link: ForcedLink, relations: pd.DataFrame | None) -> int:
    """The given lag; else the discovered one; else none, or one step from a stock or to itself."""
    if link.lag is not None:
        return link.lag
    is_from_stock = split_name(link.source)[0] == STOCK
    least = 1 if is_from_stock or link.source == link.target else 0
    if relations is None:
        return least
    is_this_link = (relations["source"] == link.source) & (relations["target"] == link.target)
    discovered = relations.loc[is_this_link, "lag"]
    return max([least, *discovered.tolist()])


def _refuse_conflicts(settings: ModelSettings, structural: set[str], inputs: frozenset[str]) -> None:
    forced = _links_to_force(settings)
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
