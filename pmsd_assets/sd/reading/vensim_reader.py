"""Vensim's .mdl: entries of an equation, a unit and a comment, then a sketch and settings."""

import re

from pmsd_assets.equations.expression import Call, Ref
from pmsd_assets.errors import InputError
from pmsd_assets.sd.reading.equation_parser import QUOTED, VENSIM_NAME, parsed, parsed_table
from pmsd_assets.sd.reading.source import (
    CONTROLS,
    SAVE_EVERY,
    RefusalError,
    Source,
    Variable,
    unsupported,
)

# A name in quotes and a remark in braces may hold the characters that end an equation.
_ENTRY = re.compile(rf'(?P<equation>(?:{QUOTED}|\{{[^}}]*\}}|[^~|"{{])*+)(?:~(?P<unit>[^~|]*)[^|]*)?\|', re.DOTALL)
_GROUP, _NO_SPACE = re.compile(r"\s*\*{3}[^|]*\|"), re.compile(r"\S")
_LEFT_SIDE = re.compile(
    rf"(?:\s|\{{[^}}]*\}})*+(?P<name>{QUOTED}|{VENSIM_NAME})(?:\s|\{{[^}}]*\}})*(?P<rest>.*)", re.DOTALL
)
# The fourth number of the setting 15 is the method of integration.
_METHOD, _METHODS = re.compile(r"^15:(?:\d+,){3}(\d+)", re.MULTILINE), {"1": "RK4", "5": "RK4", "3": "RK2", "4": "RK2"}


def read_vensim(content: bytes, file: str) -> Source:
    """Raises InputError for what cannot be read."""
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    text = re.sub(r"\A\s*\{[\w-]+\}", "", re.sub(r"\r\n?", "\n", text))
    equations, _, sketch = text.partition("\\\\\\---///")
    source, position = Source(file, is_vensim=True, is_from_vensim=True), 0
    equations, lines, counted = equations.rstrip("\x00\x1a \t\n"), 1, 0
    while begins := _NO_SPACE.search(equations, position):
        lines, counted = lines + equations.count("\n", counted, begins.start()), begins.start()
        line = f"{file}, line {lines}"
        if not (entry := _GROUP.match(equations, position) or _ENTRY.match(equations, position)):
            raise InputError(line, "an entry has no end, or a quote or a brace is not closed", "Save it from Vensim.")
        if entry.re is _ENTRY:
            _add(
                source,
                re.sub(r"\\\n[ \t]*", "", entry["equation"]),
                (entry["unit"] or "").partition("[")[0].strip(),
                line,
            )
        position = entry.end()
    for key, role in CONTROLS.items():
        if key in source.variables:
            source.clock[role] = Ref(key)
            source.time_unit = source.time_unit or source.variables[key].unit
        elif role != SAVE_EVERY:
            raise InputError(file, f"it has no {key.upper().replace('_', ' ')}", "Save it from Vensim.")
    source.method = _METHODS.get(method[1], "") if (method := _METHOD.search(sketch.partition("///---")[2])) else ""
    return source


def _add(source: Source, equation: str, unit: str, line: str) -> None:
    if macro := re.match(r"\s*:MACRO:\s*([^(]*)", equation, re.IGNORECASE):
        raise unsupported("a macro", "Write it out where it is used.").of(source.file, macro[1].strip())
    if not (sides := _LEFT_SIDE.match(equation)):
        if re.sub(r"\{[^}]*\}", "", equation).strip():
            raise InputError(line, f"{equation.strip()[:30]!r} does not begin with a name", "Correct it in Vensim.")
        return
    written, rest = " ".join(sides["name"].split()), sides["rest"]
    name = written[1:-1].replace('\\"', '"') if written.startswith('"') else written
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
