"""A model whose own time step is a fraction of ours, written out as that many copies of what changes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from pmsd_assets.equations.equation import STEP_NUMBER, Equation, downstream_of, flows_of
from pmsd_assets.equations.expression import Expr, Ref, substitute, total
from pmsd_assets.equations.history import NOISE

_SUBSTEP = re.compile(r"\.substep_(\d+)$")


def written_out(equations: Sequence[Equation], count: int, flows: Collection[str]) -> list[Equation]:
    """Equations in which one step does what `count` steps of these do.

    Args:
        equations: The model. What it reads and does not define stays the same through a step.
        count: The substeps of a step.
        flows: The variables that are amounts per step, beside the stocks' own flows. An input among them is spread
            evenly over the substeps.

    Returns:
        Under its own name, a stock is its level at the step's end, an amount is the sum, and any other the mean.
    """
    if count == 1:
        return list(equations)
    substeps = _Substeps(equations, count, flows)
    return [copy for equation in equations for copy in substeps.equations_for(equation)]


class _Substeps:
    """Writes each equation once for every substep.

    Attributes:
        stocks: The names of the stocks.
        amounts: The variables that add up over the substeps.
        changing: The variables that need a copy in each substep.
    """

    def __init__(self, equations: Sequence[Equation], count: int, flows: Collection[str]) -> None:
        self.count = count
        self.stocks = set()
        self.amounts = set(flows)
        for equation in equations:
            if own_flows := flows_of(equation):
                self.stocks.add(equation.name)
                self.amounts.update(own_flows)
        defined = {equation.name for equation in equations}
        self.changing = _changing(equations, self.amounts & defined)

    def equations_for(self, equation: Equation) -> list[Equation]:
        """Its copies, and then the equation of the whole step."""
        name = equation.name
        if name not in self.changing:
            return [replace(equation, expression=self._in_substep(equation.expression, 0))]
        initial = equation.initial and self._in_substep(equation.initial, 0)
        if name in self.stocks:
            # The stock itself is its last copy.
            copies = [self._copy(equation, substep) for substep in range(self.count - 1)]
            return [*copies, replace(equation, initial=initial)]
        copies = [self._copy(equation, substep, initial) for substep in range(self.count)]
        whole = total(Ref(copy.name) for copy in copies)
        if name not in self.amounts:
            whole = whole / self.count
        return [*copies, Equation(name, whole)]

    def _copy(self, equation: Equation, substep: int, initial: Expr | None = None) -> Equation:
        expression = self._in_substep(equation.expression, substep)
        return Equation(self._name_in(equation.name, substep), expression, initial=initial)

    def _name_in(self, name: str, substep: int) -> str:
        if name in self.stocks and substep == self.count - 1:
            return name
        return f"{name}.substep_{substep + 1}"

    def _in_substep(self, expression: Expr, substep: int) -> Expr:
        return substitute(expression, lambda ref: self._read_in(ref, substep))

    def _read_in(self, ref: Ref, substep: int) -> Expr:
        if ref.name in self.changing:
            # With 4 substeps, one before the first is the fourth of the step before.
            steps_on, earlier = divmod(substep - ref.lag, self.count)
            return Ref(self._name_in(ref.name, earlier), -steps_on)
        if ref.name == STEP_NUMBER:
            return self.count * ref + substep
        if ref.name.startswith(NOISE):
            return Ref(f"{ref.name}_{substep}")
        if ref.name in self.amounts:
            return ref / self.count
        return ref


def variable_behind(name: str) -> str:
    """The name of the variable of which this may be a copy."""
    return _SUBSTEP.sub("", name)


def first_substep(equations: Sequence[Equation]) -> list[Equation]:
    """The structure of a model that was `written_out`: each variable with the equation of its first copy."""

    def plain(expression: Expr) -> Expr:
        return substitute(expression, lambda ref: Ref(variable_behind(ref.name), ref.lag))

    by_name = {equation.name: equation for equation in equations}
    structure = []
    for equation in equations:
        if _SUBSTEP.search(equation.name):
            continue
        shown = equation
        if not flows_of(equation):
            shown = by_name.get(f"{equation.name}.substep_1", equation)
        initial = shown.initial and plain(shown.initial)
        structure.append(replace(shown, name=equation.name, expression=plain(shown.expression), initial=initial))
    return structure


def _changing(equations: Sequence[Equation], amounts: set[str]) -> set[str]:
    """The variables that can differ between two substeps, and the amounts, which add up."""
    moving = set(amounts)
    for equation in equations:
        for ref in equation.references:
            if ref.lag:
                moving |= {equation.name, ref.name}
            elif ref.name == STEP_NUMBER or ref.name.startswith(NOISE):
                moving.add(equation.name)
    return downstream_of(moving, equations)
