"""An equation of a model file as a tree. Its text is never given to Python."""

import math
import re

from pmsd_assets.equations.expression import Call, Expr, Number, Ref
from pmsd_assets.sd.reading.source import NOT_AVAILABLE, RefusalError, Source, Table, key_of, unsupported

QUOTED = r'"(?:[^"\\]|\\.)*"'
VENSIM_NAME = r"[^\W\d][\w$'\s]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SYMBOL = r"<=|>=|<>|//|[-+*/^(),<>=\[\];]"
_VENSIM_WORD = r":(?:and|or|not|na):"
# A name of XMILE has no spaces, so that its words can be operators.
_XMILE_WORD = r"(?:and|or|not|mod|if|then|else)(?![\w$.])"
_XMILE_NAME = r"(?:[^\W\d]|[^\x00-\xa0])(?:[\w$.']|[^\x00-\xa0])*"


def _token_pattern(word: str, name: str) -> re.Pattern[str]:
    """Skips spaces and remarks in braces, and then takes one token."""
    return re.compile(
        rf"(?:\s|\{{[^}}]*\}})*(?:(?P<number>{_NUMBER})|(?P<word>{word})|(?P<name>{QUOTED}|{name})"
        rf"|(?P<symbol>{_SYMBOL})|(?P<text>'[^']*')|(?P<end>$))",
        re.IGNORECASE | re.DOTALL,
    )


_VENSIM_TOKEN = _token_pattern(_VENSIM_WORD, VENSIM_NAME)
_XMILE_TOKEN = _token_pattern(_XMILE_WORD, _XMILE_NAME)
# A higher number binds more tightly.
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("=", "<>"), 4),
    **dict.fromkeys(("<", "<=", ">", ">="), 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/", "//", "mod"), 7),
    "^": 9,
}
# A sign binds less tightly than a power. NOT is such a sign in XMILE.
_SIGN = 8
# In Vensim, NOT takes a whole comparison.
_VENSIM_NOT = 3
# Trees are read and run by recursion, so their depth is bounded.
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


def _shown(token: str) -> str:
    return repr(token.strip()[:30]) if token else "its end"


class _Parser:
    """Precedence climbing. `token` is the next token, and `kind` its group in `_token_pattern`."""

    def __init__(self, text: str, source: Source) -> None:
        self.text = text
        self.source = source
        self.pattern = _VENSIM_TOKEN if source.is_vensim else _XMILE_TOKEN
        self.position = 0
        self.kind = ""
        self.token = ""
        self.advance()

    def advance(self) -> str:
        """Move on by a token, and give the one that was passed."""
        previous = self.token
        match = self.pattern.match(self.text, self.position)
        if not match:
            rest = self.text[self.position :].strip()
            raise RefusalError(f"its equation cannot be read from {rest[:30]!r} on")
        self.position = match.end()
        self.kind = str(match.lastgroup)
        self.token = match[self.kind]
        if self.kind == "word":
            self.token = self.token.strip(":").lower()
        return previous

    def accept(self, token: str) -> bool:
        """Move on if this token is next, and say whether it was."""
        if not self.is_at(token):
            return False
        self.advance()
        return True

    def is_at(self, *tokens: str) -> bool:
        """A name may be spelled like an operator."""
        return self.kind != "name" and self.token in tokens

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise RefusalError(f"its equation has {_shown(self.token)} where {_shown(token)} belongs")

    def expression(self, level: int, depth: int) -> Expr:
        """Read as far as operators bind tighter than `level`. Only a power groups from the right."""
        if depth > _DEEPEST:
            raise RefusalError("its equation is too deeply nested", "Give its parts variables of their own.")
        left = self.operand(depth + 1)
        while self.is_at(*_PRECEDENCE) and _PRECEDENCE[self.token] > level:
            symbol = self.advance()
            right_level = _PRECEDENCE[symbol]
            if symbol == "^":
                right_level -= 1
            right = self.expression(right_level, depth + 1)
            left = Call(operator(symbol), (left, right))
        return left

    def operand(self, depth: int) -> Expr:
        if self.kind == "number":
            return Number(self.number())
        if self.kind == "name":
            return self.name_or_call(depth)
        if self.accept("+"):
            return self.expression(_SIGN, depth)
        if self.accept("-"):
            value = self.expression(_SIGN, depth)
            if isinstance(value, Number):
                return Number(-value.value)
            return Call(operator("*"), (Number(-1.0), value))
        if self.accept("not"):
            level = _VENSIM_NOT if self.source.is_from_vensim else _SIGN
            return Call(operator("not"), (self.expression(level, depth),))
        if self.accept("na"):
            return Number(NOT_AVAILABLE)
        if self.is_at("if"):
            parts = []
            for word in ("if", "then", "else"):
                self.expect(word)
                parts.append(self.expression(0, depth))
            return Call(operator("if"), tuple(parts))
        if not self.accept("("):
            found = repr(self.token) if self.token else "its end"
            raise RefusalError(f"its equation has {found} where a value belongs")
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
        sign = 1
        if self.accept("-"):
            sign = -1
        else:
            self.accept("+")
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
        has_points = self.is_at("(")
        numbers: list[float] = []
        while not self.accept(")"):
            if has_points:
                numbers.extend(self.point())
            else:
                numbers.append(self.number())
            self.accept(",")
        if has_points:
            return Table(xs=tuple(numbers[::2]), ys=tuple(numbers[1::2]))
        half = len(numbers) // 2
        return Table(xs=tuple(numbers[:half]), ys=tuple(numbers[half:]))

    def point(self) -> tuple[float, float]:
        self.expect("(")
        x = self.number()
        self.expect(",")
        y = self.number()
        self.expect(")")
        return x, y
