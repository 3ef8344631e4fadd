"""Writes the reference pages from the code: python -m tools.reference."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pmsd_assets.config.schema import schema_text, study_schema
from pmsd_assets.config.study import Study
from pmsd_assets.config.templates import Templates
from pmsd_assets.defs.catalog import define_assets
from pmsd_assets.defs.common.column_meanings import OTHERS, described_columns
from pmsd_assets.defs.common.scope import StudyScope

DOCS = Path(__file__).parents[1] / "docs"
_MARK = "<!-- Below this line, `make docs` writes the page from the code. -->\n"
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false"}
_WITH_EVERY_ASSET = {
    "name": "study",
    "log": {"path": "log"},
    "variables": {"levels": "activity"},
    "model": {"drawn_cld": [{"source": "a", "target": "b"}]},
    "scenarios": [{"name": "any"}],
    "des": {"hybrid": {"scenario": "any"}},
    "devs": {},
}


def pages() -> dict[Path, str]:
    generated = {"study-file.md": _study_file(), "assets.md": _assets(), "templates.md": _templates()}
    found = {
        DOCS / name: (DOCS / name).read_text("utf-8").partition(_MARK)[0] + _MARK + "\n".join(["", *lines])
        for name, lines in generated.items()
    }
    return found | {DOCS / "study.schema.json": schema_text()}


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    return [*(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)), ""]


def _kind(node: dict[str, Any]) -> tuple[str, str | None]:
    """A value's type in words, and the name of the model in it, if any."""
    options = [option for option in node.get("anyOf", [node]) if option.get("type") != "null"]
    if len(options) > 1:
        return _either([_kind(option)[0] for option in options]), None
    node = options[0]
    if "$ref" in node:
        return "section", node["$ref"].rpartition("/")[2]
    if "enum" in node:
        return ", ".join(f"`{value}`" for value in node["enum"]), None
    if "const" in node:
        return f"`{node['const']}`", None
    if "prefixItems" in node:
        return "pair", None
    for key, words in (("items", "list of"), ("additionalProperties", "by name:")):
        if key in node:
            inner, model = _kind(node[key])
            return f"{words} {inner}", model
    return "date" if "format" in node else _TYPES.get(node["type"], node["type"]), None


def _either(kinds: list[str]) -> str:
    """Text that may stand for a date is a span; text that may stand for a number has a unit or a sign, as +20% has."""
    if "date" in kinds or "`step`" in kinds:
        kinds = ["span" if kind == "text" else kind for kind in kinds]
    elif "number" in kinds:
        kinds = ["amount" if kind == "text" else kind for kind in kinds]
    return " or ".join(dict.fromkeys(kinds))


def _keys(model: dict[str, Any]) -> list[str]:
    rows = []
    for key, node in model["properties"].items():
        default = node.get("default")
        is_shown = default not in (None, []) and not isinstance(default, dict)
        shown = (
            "required" if key in model.get("required", ()) else f"`{json.dumps(default)}`".replace('"', "") * is_shown
        )
        rows.append([f"`{key}`", _kind(node)[0], shown, node["description"]])
    return _table(["Key", "Value", "Default", "Meaning"], rows)


def _study_file() -> Iterator[str]:
    schema, seen = study_schema(), {"Templates": ""}

    def section(path: str, model: dict[str, Any]) -> Iterator[str]:
        yield from (f"## `{path}`" if path else "## Top level", "")
        if path and "description" in model:
            yield from (model["description"], "")
        yield from _keys(model)
        for key, node in model["properties"].items():
            if (name := _kind(node)[1]) and name not in seen:
                seen[name] = f"{path}.{key}".lstrip(".")
                yield from section(seen[name], schema["$defs"][name])

    return section("", schema)


def _templates() -> Iterator[str]:
    for name, field in Templates.model_fields.items():
        template = get_args(field.annotation)[0]
        yield from (f"## `{name}`", "", inspect.getdoc(template) or "", "", *_keys(template.model_json_schema()), "```")
        yield from (f"{variable} = {text}" for variable, text in template.equations.items())
        yield from (f"{stock} = lag({stock}, 1) + {flow}" for stock, flow in template.stocks.items())
        yield from ("```", "", "Results: " + ", ".join(f"`{name}.{own[1:]}`" for own in template.results) + ".", "")


def _assets() -> Iterator[str]:
    scope = define_assets(StudyScope(Study.model_validate(_WITH_EVERY_ASSET)))
    yield from ("## Checks", "")
    rows = [
        [f"`{spec.name}`", f"`{spec.asset_key.path[-1]}`", "blocks" if spec.blocking else "warns", spec.description]
        for spec in (check.check for check in scope.checks.values())
    ]
    yield from _table(["Check", "Of", "If it fails", "What should hold"], rows)
    shown: dict[str, dict[str, str]] = {}
    for asset, step in scope.makers.items():
        columns, description = described_columns()[asset], step.definition.specs_by_key[scope.key(asset)].description
        yield from (f"## `{asset}`", "", description + " Per window." * step.per_window, "")
        if twin := next((name for name, earlier in shown.items() if earlier == columns), None):
            yield from (f"Columns as in `{twin}`.", "")
        else:
            rows = [["others" if name == OTHERS else f"`{name}`", text] for name, text in columns.items()]
            yield from _table(["Column", "Meaning"], rows)
        shown[asset] = columns


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
