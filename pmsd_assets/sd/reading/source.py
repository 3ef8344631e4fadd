"""A model file as it is written, whatever its format."""

import re
from dataclasses import dataclass, field
from typing import Literal

from pmsd_assets.equations.expression import Expr, Lookup, Ref, call
from pmsd_assets.errors import InputError

# The keys of the clock's four parts. The angle brackets keep them apart from a file's own names.
START = "<initial time>"
STOP = "<final time>"
DT = "<time step>"
SAVE_EVERY = "<saveper>"
# Vensim's variables for them.
CONTROLS = {"initial_time": START, "final_time": STOP, "time_step": DT, "saveper": SAVE_EVERY}
# Vensim's value for what is not available.
NOT_AVAILABLE = -(2.0**110)


class RefusalError(Exception):
    """Something in one variable that cannot be read. Whoever knows the variable turns it into an `InputError`."""

    def __init__(self, cause: str, remedy: str = "Correct it in the tool that made the file.") -> None:
        self.cause = cause
        self.remedy = remedy

    def of(self, file: str, variable: str) -> InputError:
        return InputError(f"{file}, variable {variable[:120]!r}", self.cause, self.remedy)


def unsupported(construct: str, remedy: str = "Write it in another way.") -> RefusalError:
    return RefusalError(f"{construct} is not supported", remedy)


def unquoted(name: str) -> str:
    """A name without the double quotes that it may stand in."""
    if re.fullmatch(r'".*"', name, re.DOTALL):
        return name[1:-1].replace('\\"', '"')
    return name


def key_of(name: str) -> str:
    """What all spellings of a name share: `"Open  Cases"` and `open_cases` both have the key open_cases."""
    bare = unquoted(name.strip()).strip()
    return re.sub(r"(\\n|[\s_])+", "_", bare.lower())


@dataclass(frozen=True)
class Table:
    """A table function. `kind` says what it does between and beyond its points."""

    xs: tuple[float, ...]
    ys: tuple[float, ...]
    kind: Literal["continuous", "extrapolate", "discrete"] = "continuous"

    def __post_init__(self) -> None:
        if not self.xs or len(self.xs) != len(self.ys):
            raise RefusalError(f"its table has {len(self.xs)} values of x and {len(self.ys)} of y")
        if list(self.xs) != sorted(set(self.xs)):
            raise unsupported("a table whose x values do not rise", "Sort its points, and move equal ones apart.")

    def at(self, x: Expr) -> Expr:
        """The table's value at `x`, written with our `Lookup`, which is always continuous."""
        if len(self.xs) == 1:
            # A lookup needs two points.
            only_x = self.xs[0]
            only_y = self.ys[0]
            return Lookup(x, (only_x, only_x + 1), (only_y, only_y))
        if self.kind == "discrete":
            numbers = tuple(map(float, range(len(self.xs))))
            latest_point = call("floor", Lookup(x, self.xs, numbers))
            return Lookup(latest_point, numbers, self.ys)
        inside = Lookup(x, self.xs, self.ys)
        if self.kind == "continuous":
            return inside
        before_first = self._slope(0, 1) * call("min", x - self.xs[0], 0)
        beyond_last = self._slope(-2, -1) * call("max", x - self.xs[-1], 0)
        return inside + before_first + beyond_last

    def _slope(self, left: int, right: int) -> float:
        rise = self.ys[right] - self.ys[left]
        return rise / (self.xs[right] - self.xs[left])


@dataclass(frozen=True)
class Variable:
    """One variable. In its expressions a `Ref` holds a `key_of` a name, and a `Call` any function of the format.

    Attributes:
        name: As the file spells it.
        expression: Its value; for a stock, its net flow.
        initial: A stock's initial value; None for any other variable.
        unit: As written.
        inflows: For a stock that must not fall below 0, the keys of its inflows.
        outflows: And those of its outflows, the one that is served first in front.
    """

    name: str
    expression: Expr
    initial: Expr | None = None
    unit: str = ""
    inflows: tuple[str, ...] = ()
    outflows: tuple[str, ...] = ()
    is_never_negative: bool = False


@dataclass
class Source:
    """A whole file.

    Attributes:
        file: Its name, for error messages.
        is_vensim: Whether its functions have Vensim's names and arguments, and not XMILE's.
        is_from_vensim: Whether Vensim made it. Its XMILE keeps Vensim's meaning of INT, MOD, NOT and the delays.
        clock: The expressions of `START`, `STOP`, `DT` and `SAVE_EVERY`.
        time_unit: As written.
        method: The method of integration, unless it is Euler's.
        variables: By `key_of` their names.
        tables: The table functions that have a name, likewise.
    """

    file: str
    is_vensim: bool
    is_from_vensim: bool
    clock: dict[str, Expr] = field(default_factory=lambda: {SAVE_EVERY: Ref(DT)})
    time_unit: str = ""
    method: str = ""
    variables: dict[str, Variable] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)

    def add(self, name: str, definition: Variable | Table) -> None:
        key = key_of(name)
        if key in self.variables or key in self.tables:
            raise RefusalError("it is defined twice", "Keep one definition.")
        if isinstance(definition, Table):
            self.tables[key] = definition
        else:
            self.variables[key] = definition
