"""An equation of a model file as a tree. Its text is never given to Python."""

import math
import re

from pmsd_assets.equations.expression import Call, Expr, Number, Ref
from pmsd_assets.sd.reading.source import NOT_AVAILABLE, RefusalError, Source, Table, key_of, unsupported

QUOTED = r'"(?:[^"\\]|\\.)*"'
VENSIM_NAME = r"[^\W\d][\w$'\s]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SYMBOL = r"<=|>=|<>|//|[-+*/^(),<>=\[\];]"
# By whether the format is Vensim's. A name of XMILE has no spaces, so that its words can be operators.
_TOKENS = {
    is_vensim: re.compile(
        rf"(?:\s|\{{[^}}]*\}})*(?:(?P<number>{_NUMBER})|(?P<word>{word})|(?P<name>{QUOTED}|{name})"
        rf"|(?P<symbol>{_SYMBOL})|(?P<text>'[^']*')|(?P<end>$))",
        re.IGNORECASE | re.DOTALL,
    )
    for is_vensim, word, name in (
        (True, r":(?:and|or|not|na):", VENSIM_NAME),
        (False, r"(?:and|or|not|mod|if|then|else)(?![\w$.])", r"(?:[^\W\d]|[^\x00-\xa0])(?:[\w$.']|[^\x00-\xa0])*"),
    )
}
_PRECEDENCE = {"or": 1, "and": 2, "=": 4, "<>": 4, **dict.fromkeys(("<", "<=", ">", ">="), 5), "+": 6, "-": 6}
_PRECEDENCE |= {**dict.fromkeys(("*", "/", "//", "mod"), 7), "^": 9}
# A sign binds less tightly than a power. NOT is such a sign in XMILE; in Vensim it takes a whole comparison.
_SIGN, _VENSIM_NOT = 8, 3
_DEEPEST = 60


def operator(symbol: str) -> str:
    """The name of an operator's `Call`, which no function or table of a file can have."""
    return f"<{symbol}>"


def parsed(text: str, source: Source) -> Expr:
    """Read an equation's right side. Raises RefusalError."""
    parser = _Parser(text, source)
    if not parser.kind or parser.kind == "end":
        raise RefusalError("it has no equation", "Give it one.")
    expression = parser.expression(0, 0)
    if parser.token in (",", ";"):
        raise unsupported("a list of values for subscripts", "Write each element as a variable of its own.")
    parser.expect("")
    return expression


def parsed_table(text: str, source: Source) -> Table:
    """Read a Vensim table function, in its brackets."""
    parser = _Parser(text, source)
    table = parser.table()
    parser.expect("")
    return table


class _Parser:
    """Precedence climbing. `token` is the next token, and `kind` its group in `_TOKENS`."""

    def __init__(self, text: str, source: Source) -> None:
        self.text, self.source, self.position, self.kind, self.token = text, source, 0, "", ""
        self.advance()

    def advance(self) -> str:
        previous = self.token
        if not (match := _TOKENS[self.source.is_vensim].match(self.text, self.position)):
            raise RefusalError(f"its equation cannot be read from {self.text[self.position :].strip()[:30]!r} on")
        self.kind, self.position = str(match.lastgroup), match.end()
        self.token = match[self.kind].strip(":").lower() if self.kind == "word" else match[self.kind]
        return previous

    def is_at(self, *tokens: str) -> bool:
        """A name may be spelled like an operator."""
        return self.kind != "name" and self.token in tokens

    def expect(self, token: str) -> None:
        if not self.is_at(token):
            found, wanted = (repr(text.strip()[:30]) if text else "its end" for text in (self.token, token))
            raise RefusalError(f"its equation has {found} where {wanted} belongs")
        self.advance()

    def expression(self, level: int, depth: int) -> Expr:
        """Read as far as operators bind tighter than `level`. Only a power groups from the right."""
        if depth > _DEEPEST:
            raise RefusalError("its equation is too deeply nested", "Give its parts variables of their own.")
        left = self.operand(depth + 1)
        while self.is_at(*_PRECEDENCE) and _PRECEDENCE[self.token] > level:
            symbol = self.advance()
            left = Call(operator(symbol), (left, self.expression(_PRECEDENCE[symbol] - (symbol == "^"), depth + 1)))
        return left

    def operand(self, depth: int) -> Expr:
        if self.kind == "number":
            return Number(self.number())
        if self.kind == "name":
            return self.name_or_call(depth)
        if self.is_at("+", "-"):
            sign, value = self.advance(), self.expression(_SIGN, depth)
            if sign == "+":
                return value
            return Number(-value.value) if isinstance(value, Number) else Call(operator("*"), (Number(-1.0), value))
        if self.is_at("not") and self.advance():
            return Call(
                operator("not"), (self.expression(_VENSIM_NOT if self.source.is_from_vensim else _SIGN, depth),)
            )
        if self.is_at("na") and self.advance():
            return Number(NOT_AVAILABLE)
        if self.is_at("if"):
            parts = []
            for word in ("if", "then", "else"):
                self.expect(word)
                parts.append(self.expression(0, depth))
            return Call(operator("if"), tuple(parts))
        if not self.is_at("("):
            raise RefusalError(
                f"its equation has {repr(self.token) if self.token else 'its end'} where a value belongs"
            )
        self.advance()
        inner = self.expression(0, depth)
        self.expect(")")
        return inner

    def name_or_call(self, depth: int) -> Expr:
        key = key_of(self.advance())
        if self.is_at("["):
            raise unsupported("a subscript", "Write each element as a variable of its own.")
        if not self.is_at("("):
            return Ref(key)
        self.refuse_outside_data(key)
        self.advance()
        if key == "with_lookup" and self.source.is_vensim:
            argument = self.expression(0, depth)
            self.expect(",")
            looked_up = self.table().at(argument)
            self.expect(")")
            return looked_up
        arguments: list[Expr] = []
        while not self.is_at(")"):
            if arguments:
                self.expect(",")
            arguments.append(self.expression(0, depth))
        self.advance()
        return Call(key, tuple(arguments))

    def refuse_outside_data(self, key: str) -> None:
        if re.match(r"get_(xls|direct|vdf|123|data)_", key):
            remedy = "Put the values into the model, or map the variable to one in model.exogenous."
            raise unsupported(f"outside data, through {key.upper().replace('_', ' ')},", remedy)

    def number(self) -> float:
        sign = -1 if self.is_at("+", "-") and self.advance() == "-" else 1
        if self.kind == "name":
            self.refuse_outside_data(key_of(self.token))
        if self.kind != "number" or not math.isfinite(float(self.token)):
            raise RefusalError(f"it has {self.token.strip()[:30]!r} where a number belongs")
        return sign * float(self.advance())

    def table(self) -> Table:
        """Points in brackets, or all x and then all y. The range in square brackets is only for drawing."""
        self.expect("(")
        if self.is_at("["):
            while self.token and not self.is_at("]"):
                self.advance()
            self.expect("]")
            self.expect(",")
        has_points, numbers = self.is_at("("), []
        while not self.is_at(")"):
            if has_points:
                self.expect("(")
                numbers.append(self.number())
                self.expect(",")
            numbers.append(self.number())
            if has_points:
                self.expect(")")
            if self.is_at(","):
                self.advance()
        self.advance()
        half = len(numbers) // 2
        xs, ys = (numbers[::2], numbers[1::2]) if has_points else (numbers[:half], numbers[half:])
        return Table(tuple(xs), tuple(ys))
