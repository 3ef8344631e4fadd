"""Expressions to and from text. Text is parsed here and never given to Python."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from pmsd_assets.equations.expression import COMPARISONS, FUNCTIONS, Call, Expr, Lookup, Number, Ref
from pmsd_assets.errors import InputError, suggest

# A higher number binds more tightly.
_COMPARISON = 1
_PRECEDENCE = {**dict.fromkeys(COMPARISONS, _COMPARISON), "+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
# That of a leading minus.
_NEGATION = 4
# That of what never needs brackets, and of what always does beside an operator.
_ATOM = 6
_LOOSEST = 0
_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf'\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?P<name>{_NAME}(?:\[[^\]"]*\])?)'
    r'|(?P<quoted>"(?:[^"\\]|\\.)*")|(?P<symbol><=|>=|\*\*|[-+*/^(),<>])|(?P<end>$))'
)
# Limits on a user's expression. Trees are parsed, printed and run by recursion, so their depth is bounded.
_DEEPEST = 40
_MOST_OPERATORS = 200
# In steps.
LONGEST_LAG = 100


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def _reference_text(ref: Ref) -> str:
    name = ref.name if re.fullmatch(_NAME, ref.name) else json.dumps(ref.name, ensure_ascii=False)
    return f"lag({name}, {ref.lag})" if ref.lag else name


def _point_text(x: float, y: float) -> str:
    return f"({number_text(x)}, {number_text(y)})"


def _lookup_text(argument: str, lookup: Lookup) -> str:
    points = [_point_text(x, y) for x, y in zip(lookup.xs, lookup.ys, strict=True)]
    return f"lookup({argument}, {', '.join(points)})"


@dataclass(frozen=True)
class Dialect:
    """How a language spells references, lookups and functions (as format strings)."""

    reference: Callable[[Ref], str] = _reference_text
    lookup: Callable[[str, Lookup], str] = _lookup_text
    functions: Mapping[str, str] = field(default_factory=dict)
    number: Callable[[float], str] = number_text


def to_text(expression: Expr, dialect: Dialect | None = None) -> str:
    """Print an expression.

    Args:
        expression: The tree.
        dialect: The language to print it in; by default PMSD's, which `parse` reads.

    Returns:
        One line of text.
    """
    return _printed(expression, dialect or Dialect())[0]


def _printed(node: Expr, dialect: Dialect) -> tuple[str, int]:
    """A node's text, and the precedence of its outermost operator."""
    if isinstance(node, Number):
        level = _ATOM if node.value >= 0 else _LOOSEST
        return dialect.number(node.value), level
    if isinstance(node, Ref):
        return dialect.reference(node), _ATOM
    if isinstance(node, Lookup):
        return dialect.lookup(to_text(node.argument, dialect), node), _ATOM
    assert isinstance(node, Call)
    parts = [_printed(argument, dialect) for argument in node.arguments]
    if node.function not in _PRECEDENCE:
        texts = [text for text, _ in parts]
        spelling = dialect.functions.get(node.function)
        if spelling:
            return spelling.format(*texts), _ATOM
        return f"{node.function}({', '.join(texts)})", _ATOM
    level = _PRECEDENCE[node.function]
    (left, left_level), (right, right_level) = parts
    # Languages disagree on a ^ b ^ c, so a power never relies on precedence.
    is_power_of_a_power = node.function == "^" and left_level == level
    if left_level < level or is_power_of_a_power:
        left = f"({left})"
    if right_level <= level:
        right = f"({right})"
    return f"{left} {node.function} {right}", level


def parse(text: str, place: str = "expression") -> Expr:
    """Read an expression.

    Args:
        text: Such as `min(lag(stock, 1), 4 * staff)`. A name with other characters than letters, digits and _
            takes double quotes.
        place: Where the text comes from, for error messages.

    Returns:
        Its tree. Whether its variables exist is not checked.

    Raises:
        InputError: With the position of the character at fault.
    """
    parser = _Parser(text, place)
    expression = parser.expression(0, 0)
    parser.expect("")
    return expression


def _shown(token: str) -> str:
    return repr(token) if token else "the end"


class _Parser:
    """Recursive descent with precedence climbing. `token` is the next token, and `kind` its group in `_TOKEN`."""

    def __init__(self, text: str, place: str) -> None:
        self.text = text
        self.place = place
        self.position = 0
        self.operators = 0
        self.kind = ""
        self.token = ""
        self.advance()

    def advance(self) -> str:
        """Move on by a token, and give the one that was passed."""
        previous = self.token
        match = _TOKEN.match(self.text, self.position)
        if not match:
            self.token = self.text[self.position :].lstrip()[0]
            self.position = self.text.index(self.token, self.position) + 1
            raise self.fault(f"{self.token!r} has no meaning here")
        self.position = match.end()
        self.kind = str(match.lastgroup)
        self.token = match[self.kind]
        if self.token == "**":
            self.token = "^"
        return previous

    def fault(self, cause: str, remedy: str = "") -> InputError:
        usual = f"Use numbers, variables, + - * / ^, lag, lookup, {', '.join(FUNCTIONS)}."
        character = self.position - len(self.token) + 1
        return InputError(f"{self.place}, character {character}", cause, remedy or usual)

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.fault(f"expected {_shown(token)} but found {_shown(self.token)}")
        self.advance()

    def expression(self, level: int, depth: int, condition: bool = False) -> Expr:
        """Read as far as operators bind tighter than `level`. A `condition` is a comparison of two such expressions."""
        if depth > _DEEPEST or self.operators > _MOST_OPERATORS:
            raise self.fault("the expression is too long or too deeply nested", "Simplify it.")
        left = self.operand(depth)
        while _PRECEDENCE.get(self.token, _LOOSEST) > max(level, _COMPARISON):
            operator = self.advance()
            self.operators += 1
            right_level = _PRECEDENCE[operator]
            if operator == "^":
                # Only a power groups from the right.
                right_level -= 1
            right = self.expression(right_level, depth + 1)
            left = Call(operator, (left, right))
        if not condition:
            return left
        if self.token not in COMPARISONS:
            raise self.fault("if needs a comparison", "Write it as if(a > b, then, otherwise).")
        return Call(self.advance(), (left, self.expression(0, depth + 1)))

    def operand(self, depth: int) -> Expr:
        if self.token == "-":
            self.advance()
            inner = self.expression(_NEGATION, depth + 1)
            if isinstance(inner, Number):
                return Number(-inner.value)
            return Call("*", (Number(-1.0), inner))
        if self.token == "(":
            self.advance()
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if self.kind == "number":
            return Number(self.number())
        is_plain = self.kind == "name"
        name = self.name()
        if is_plain and self.token == "(":
            return self.function(name.lower(), depth + 1)
        return Ref(name)

    def name(self) -> str:
        if self.kind == "quoted":
            try:
                return str(json.loads(self.advance(), strict=False))
            except ValueError:
                raise self.fault("a backslash in a quoted name", "Write it twice.") from None
        if self.kind != "name":
            raise self.fault(f"expected a value but found {_shown(self.token)}")
        return self.advance()

    def number(self) -> float:
        sign = 1
        if self.token == "-":
            self.advance()
            sign = -1
        if self.kind != "number" or not math.isfinite(float(self.token)):
            raise self.fault(f"expected a finite number but found {self.token!r}")
        return sign * float(self.advance())

    def function(self, name: str, depth: int) -> Expr:
        known = [*FUNCTIONS, "lag", "lookup"]
        if name not in known:
            raise self.fault(f"{name!r} is not a function", suggest(name, known))
        self.expect("(")
        if name == "lag":
            result = self.lag()
        elif name == "lookup":
            result = self.lookup(depth)
        else:
            arguments = [self.expression(0, depth, condition=name == "if")]
            for _ in range(FUNCTIONS[name] - 1):
                self.expect(",")
                arguments.append(self.expression(0, depth))
            result = Call(name, tuple(arguments))
        self.expect(")")
        return result

    def lag(self) -> Expr:
        name = self.name()
        self.expect(",")
        steps = self.number()
        if not steps.is_integer() or not 0 <= steps <= LONGEST_LAG:
            raise self.fault(f"{steps:g} is not a lag", f"Use a whole number of steps from 0 to {LONGEST_LAG}.")
        return Ref(name, int(steps))

    def lookup(self, depth: int) -> Expr:
        argument = self.expression(0, depth)
        xs = []
        ys = []
        while self.token == ",":
            self.advance()
            self.expect("(")
            xs.append(self.number())
            self.expect(",")
            ys.append(self.number())
            self.expect(")")
        if len(xs) < 2 or xs != sorted(set(xs)):
            raise self.fault("a lookup needs two or more rising points", "Write lookup(x, (0, 1), (10, 2)).")
        return Lookup(argument, tuple(xs), tuple(ys))
