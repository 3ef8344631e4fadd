"""Vensim's .mdl: entries of an equation, a unit and a comment, then a sketch and settings."""

import re
from collections.abc import Iterator

from pmsd_assets.equations.expression import Call, Ref
from pmsd_assets.errors import InputError
from pmsd_assets.sd.reading.equation_parser import QUOTED, VENSIM_NAME, parsed, parsed_table
from pmsd_assets.sd.reading.source import (
    CONTROLS,
    SAVE_EVERY,
    RefusalError,
    Source,
    Variable,
    unquoted,
    unsupported,
)

# A name in quotes and a remark in braces may hold the characters that end an equation.
_ENTRY = re.compile(rf'(?P<equation>(?:{QUOTED}|\{{[^}}]*\}}|[^~|"{{])*+)(?:~(?P<unit>[^~|]*)[^|]*)?\|', re.DOTALL)
# The heading of a group of variables, between rows of stars.
_GROUP = re.compile(r"\s*\*{3}[^|]*\|")
_NO_SPACE = re.compile(r"\S")
_START_OF_SKETCH = "\\\\\\---///"
_END_OF_SKETCH = "///---"
_LEFT_SIDE = re.compile(
    rf"(?:\s|\{{[^}}]*\}})*+(?P<name>{QUOTED}|{VENSIM_NAME})(?:\s|\{{[^}}]*\}})*(?P<rest>.*)", re.DOTALL
)
# The fourth number of the setting 15 is the method of integration.
_METHOD = re.compile(r"^15:(?:\d+,){3}(\d+)", re.MULTILINE)
_METHODS = {"1": "RK4", "5": "RK4", "3": "RK2", "4": "RK2"}


def read_vensim(content: bytes, file: str) -> Source:
    """Read a .mdl file.

    Args:
        content: The file's bytes.
        file: Its name, for error messages.

    Raises:
        InputError: For what cannot be read.
    """
    equations, _, sketch = _decoded(content).partition(_START_OF_SKETCH)
    source = Source(file, is_vensim=True, is_from_vensim=True)
    for equation, unit, line in _entries(equations, file):
        _add(source, equation, unit, line)
    _read_clock(source)
    settings = sketch.partition(_END_OF_SKETCH)[2]
    if method := _METHOD.search(settings):
        source.method = _METHODS.get(method[1], "")
    return source


def _decoded(content: bytes) -> str:
    """The text with plain line ends, and without the name of its encoding, such as {UTF-8}, in front."""
    is_utf_16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    try:
        text = content.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    text = re.sub(r"\r\n?", "\n", text)
    return re.sub(r"\A\s*\{[\w-]+\}", "", text)


def _entries(text: str, file: str) -> Iterator[tuple[str, str, str]]:
    """Each entry's equation, its unit, and its place for error messages."""
    text = text.rstrip("\x00\x1a \t\n")
    position = 0
    line_number = 1
    counted_until = 0
    while begins := _NO_SPACE.search(text, position):
        line_number += text.count("\n", counted_until, begins.start())
        counted_until = begins.start()
        line = f"{file}, line {line_number}"
        if heading := _GROUP.match(text, position):
            position = heading.end()
            continue
        entry = _ENTRY.match(text, position)
        if not entry:
            raise InputError(line, "an entry has no end, or a quote or a brace is not closed", "Save it from Vensim.")
        # A backslash continues a line, and a range in square brackets may follow the unit.
        equation = re.sub(r"\\\n[ \t]*", "", entry["equation"])
        unit = (entry["unit"] or "").partition("[")[0].strip()
        yield equation, unit, line
        position = entry.end()


def _read_clock(source: Source) -> None:
    for key, role in CONTROLS.items():
        if key in source.variables:
            source.clock[role] = Ref(key)
            source.time_unit = source.time_unit or source.variables[key].unit
        elif role != SAVE_EVERY:
            spelled = key.upper().replace("_", " ")
            raise InputError(source.file, f"it has no {spelled}", "Save it from Vensim.")


def _add(source: Source, equation: str, unit: str, line: str) -> None:
    if macro := re.match(r"\s*:MACRO:\s*([^(]*)", equation, re.IGNORECASE):
        raise unsupported("a macro", "Write it out where it is used.").of(source.file, macro[1].strip())
    sides = _LEFT_SIDE.match(equation)
    if not sides:
        if re.sub(r"\{[^}]*\}", "", equation).strip():
            raise InputError(line, f"{equation.strip()[:30]!r} does not begin with a name", "Correct it in Vensim.")
        return
    written = " ".join(sides["name"].split())
    name = unquoted(written)
    rest = sides["rest"]
    try:
        if rest.startswith("["):
            raise unsupported("a subscript", "Write each element as a variable of its own.")
        if rest.startswith("("):
            source.add(written, parsed_table(rest, source))
        elif rest.startswith("="):
            source.add(written, _variable(name, rest.removeprefix("=").removeprefix("="), unit, source))
        elif re.match(r"$|:=|:(INTERPOLATE|RAW|HOLD BACKWARD|LOOK FORWARD):", rest, re.IGNORECASE):
            raise unsupported("a data variable, which needs outside data,", "Write it as a table function of Time.")
        elif not rest.startswith((":", "<->")):
            raise RefusalError(f"it has {rest[:30]!r} where = belongs")
        # What is left defines a range of subscripts, a text or a Reality Check. None is a part of a run.
    except RefusalError as refusal:
        raise refusal.of(source.file, name) from None


def _variable(name: str, text: str, unit: str, source: Source) -> Variable:
    expression = parsed(text, source)
    if isinstance(expression, Call) and expression.function == "integ" and len(expression.arguments) == 2:
        net_flow, initial = expression.arguments
        return Variable(name, net_flow, initial, unit)
    return Variable(name, expression, unit=unit)
