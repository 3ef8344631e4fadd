"""From a file's variables to our equations, whose step is one time step of the file."""

import inspect
import math
import zlib
from dataclasses import replace

from pmsd_assets.equations.engine import DivergenceError, Run
from pmsd_assets.equations.equation import STEP_NUMBER, downstream_of
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, call, total
from pmsd_assets.equations.history import NOISE
from pmsd_assets.equations.initial_values import value_before
from pmsd_assets.equations.substeps import variable_behind
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.sd.reading import functions, memory
from pmsd_assets.sd.reading.equation_draft import EquationDraft, Setting, times
from pmsd_assets.sd.reading.source import CONTROLS, DT, START, STOP, RefusalError, Source, Variable, unsupported

_XMILE_WORDS = {"dt": Ref(DT), "starttime": Ref(START), "stoptime": Ref(STOP), "pi": Number(math.pi)}
_WORDS_OF_BOTH: dict[str, Expr] = {key: Ref(role) for key, role in CONTROLS.items()}
# A stock is below 0, or a flow cut, beyond this.
_ROUNDING = 1e-9


class Builder(EquationDraft):
    """One pass over a file: a draft that holds all of its variables.

    Attributes:
        time: The file's time, as an expression of the step's number.
        stocks: The keys of the stocks that the model computes.
        guards: The error to raise if a helper of this name is ever above 0.
    """

    def __init__(self, source: Source, setting: Setting, sketch: EquationDraft | None = None) -> None:
        super().__init__(source, setting, sketch)
        self.time = self._time()
        stocks = {key for key, variable in source.variables.items() if variable.initial}
        self.stocks = stocks - setting.inputs
        self.guards: dict[str, InputError] = {}
        self._functions, self._remembering = _functions_of(source)
        self._add_variables()
        self._keep_stocks_from_going_negative()
        self._use_initial_forms()

    def _time(self) -> Expr:
        step = Ref(STEP_NUMBER)
        if self.setting.start is not None:
            start = self.setting.start
        elif self.sketch:
            start = self.sketch.clock[START]
        else:
            return Ref(START) + step
        # Three tenths are 0.3 if they are divided, and not quite if they are multiplied.
        steps_per_unit = 1 / self.dt
        is_a_fraction = self.dt < 1 and steps_per_unit.is_integer()
        elapsed = step / steps_per_unit if is_a_fraction else times(self.dt, step)
        return elapsed + start if start else elapsed

    def _add_variables(self) -> None:
        clock = {role: Variable(role.strip("<>"), expression) for role, expression in self.source.clock.items()}
        for key, variable in (clock | self.source.variables).items():
            try:
                self._add_variable(key, variable)
            except InputError:
                raise
            except RefusalError as refusal:
                raise refusal.of(self.source.file, variable.name) from None
            except (ArithmeticError, ValueError):
                beyond = RefusalError("a time or an order in it is too large, or no number", "Give it a real size.")
                raise beyond.of(self.source.file, variable.name) from None
            except RecursionError:
                too_long = RefusalError("its equation is too long", "Split it.")
                raise too_long.of(self.source.file, variable.name) from None

    def _add_variable(self, key: str, variable: Variable) -> None:
        self.owner = key
        if key in self.setting.inputs:
            return
        name = self.setting.names.get(key, key)
        expression = self.expression(variable.expression)
        if variable.initial:
            self.stock(name, expression, self.expression(variable.initial))
        else:
            factor = self.setting.factors.get(key, 1)
            self.define(name, times(factor, expression))

    def expression(self, node: Expr) -> Expr:
        """An expression of the file, written with our names and functions. The helpers that it needs are added."""
        if isinstance(node, Ref):
            return self._reference(node.name)
        if isinstance(node, Lookup):
            return replace(node, argument=self.expression(node.argument))
        if isinstance(node, Call):
            return self._call(node.function, node.arguments)
        return node

    def _reference(self, key: str) -> Expr:
        if key == "time":
            return self.time
        is_time_step = key == DT or (key == "time_step" and self.source.is_from_vensim)
        if is_time_step and self.setting.dt:
            return Number(self.dt)
        if key in self.source.variables or key in self.source.clock:
            # The file means a stock's level at the step's start, which is our value of the step before.
            lag = 1 if key in self.stocks else 0
            value = Ref(self.setting.names.get(key, key), lag)
            return times(1 / self.setting.factors.get(key, 1), value)
        words = _WORDS_OF_BOTH
        if not self.source.is_vensim:
            words = words | _XMILE_WORDS | {"self": Ref(self.owner)}
        if key in words:
            return self.expression(words[key])
        if key in self.source.tables:
            raise RefusalError(f"it reads the table {key!r} without an argument")
        raise RefusalError(f"it reads {key!r}, which the model lacks", suggest(key, self.source.variables))

    def _call(self, key: str, arguments: tuple[Expr, ...]) -> Expr:
        if key == "lookup" and len(arguments) == 2 and isinstance(arguments[0], Ref):
            # LOOKUP(table, x) is another way to write table(x).
            key = arguments[0].name
            arguments = arguments[1:]
        if key in self.source.tables and len(arguments) == 1:
            return self.source.tables[key].at(self.expression(arguments[0]))
        spelled = key.upper().replace("_", " ")
        function = self._functions.get(key) or self._remembering.get(key)
        if function is None:
            remedy = "Write it with other functions, or map the variable to one in model.exogenous."
            raise unsupported(f"the function {spelled}", remedy)
        try:
            inspect.signature(function).bind(self, *arguments)
        except TypeError:
            raise RefusalError(f"{spelled} does not take {len(arguments)} arguments") from None
        translated = [self.shortened(self.expression(argument)) for argument in arguments]
        if key in self._remembering:
            return function(self, *translated)
        return function(functions.Context(self.time, self.dt, self._draw), *translated)

    def _draw(self, seed: Expr) -> Expr:
        """A series of random numbers that no other call in the file shares."""
        name = self.helper("draw")
        which_draw = name.rpartition(".")[2]
        stream = f"{self.owner} {which_draw} {seed} {self.setting.seed}"
        return self.define(name, Ref(f"{NOISE}{zlib.crc32(stream.encode())}"))

    def _keep_stocks_from_going_negative(self) -> None:
        for key in sorted(self.stocks):
            variable = self.source.variables[key]
            if variable.is_never_negative:
                self.owner = key
                self._limit_outflows(variable)

    def _limit_outflows(self, stock: Variable) -> None:
        """Each outflow gets no more than the stock and its inflows hold after the outflows before it."""
        names = self.setting.names
        level = Ref(names[self.owner], 1)
        computed_outflows = [key for key in stock.outflows if key not in self.setting.inputs]
        # An inflow that follows from an outflow within the step cannot also decide it.
        outflow_names = {names[key] for key in computed_outflows}
        after_outflows = downstream_of(outflow_names, self.equations.values(), within_a_step=True)
        counted_inflows = [key for key in stock.inflows if names[key] not in after_outflows]

        available = total([level / self.dt, *map(self._reference, counted_inflows)])
        for key in stock.outflows:
            if key in computed_outflows:
                flow = names[key]
                wanted = self.named("wanted", self.equations[flow].expression)
                most = times(self.setting.factors.get(key, 1), call("max", available, 0))
                self.define(flow, call("min", wanted, most))
                if len(counted_inflows) < len(stock.inflows):
                    construct = "a non-negative stock that runs empty while its outflow drives its inflow"
                    self._guard("cut", wanted - Ref(flow), construct, stock)
            available = available - self._reference(key)
        construct = "a non-negative stock that a negative inflow or start takes below 0"
        self._guard("shortfall", 0 - level, construct, stock)

    def _guard(self, role: str, excess: Expr, construct: str, stock: Variable) -> None:
        """Have `check_guards` refuse the construct if `excess` is ever above 0."""
        helper = self.named(role, excess)
        self.guards[helper.name] = unsupported(construct).of(self.source.file, stock.name)

    def _use_initial_forms(self) -> None:
        for name, equation in list(self.equations.items()):
            if equation.initial:
                self.owner = self.owners[name]
                self.equations[name] = replace(equation, initial=self.initial_form(equation.initial))

    def level_at_start(self, stock: str) -> float:
        """The level before the first step of the stock that has this name in our model."""
        return value_before(self.equations, self.setting.history, 0, Ref(stock, 1))

    def spelled(self, name: str) -> str:
        """The file's name for the variable that an equation comes from."""
        key = self.owners.get(variable_behind(name), name)
        if key in self.source.variables:
            return self.source.variables[key].name
        return key.strip("<>").upper()

    def explained(self, error: DivergenceError, when: str) -> InputError:
        """A failed run in the file's own words. `when` is such as "at the time 12"."""
        remedy = "Guard its divisions and logarithms, and check that its initial value does not depend on itself."
        refusal = RefusalError(f"it has no finite value {when}", remedy)
        return refusal.of(self.source.file, self.spelled(error.variable))

    def check_guards(self, values: Run) -> None:
        """Raise InputError if, in this run, a non-negative stock did what our equations cannot follow."""
        for name, error in self.guards.items():
            if name not in values:
                continue
            stock = self.setting.names[self.owners[name]]
            largest_level = abs(values[stock]).max()
            if values[name].max() > _ROUNDING * (1 + largest_level):
                raise error


def _functions_of(source: Source) -> tuple[dict[str, functions.Function], dict[str, functions.Function]]:
    """The file's functions without a memory, and those with one."""
    if source.is_vensim:
        return functions.VENSIM, memory.VENSIM
    if source.is_from_vensim:
        return functions.XMILE_FROM_VENSIM, memory.XMILE_FROM_VENSIM
    return functions.XMILE, memory.XMILE
