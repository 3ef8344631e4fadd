"""The JSON Schema of study files."""

import json
from typing import Any

from pmsd_assets.config.study import Study

# YAML types a name such as 007 or a date by itself, where PMSD reads text.
_ANY_SCALAR = ["string", "number", "boolean"]


def study_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Study.model_json_schema()}


def schema_text() -> str:
    schema = _lenient(study_schema()) | {"required": ["name"], "anyOf": [{"required": ["log"]}, {"required": ["des"]}]}
    return json.dumps(schema, indent=1, ensure_ascii=False) + "\n"


def _lenient(node: Any, key: str = "") -> Any:
    """Allow what the models convert: one value for a list, any scalar for text, and a path for a series."""
    if isinstance(node, list):
        return [_lenient(item) for item in node]
    if not isinstance(node, dict):
        return node
    if key in ("properties", "$defs"):
        return {name: _lenient(value, f"property {name}") for name, value in node.items()}
    own = {name: _lenient(value, name) for name, value in node.items() if name not in ("title", "format")}
    if own.get("type") == "string" and "enum" not in own:
        own["type"] = _ANY_SCALAR
    if key in ("property csv", "property duration", "property delay") and "anyOf" in own:
        own["anyOf"].append({"type": "string"})
    takes_one = "items" in own and ("$ref" not in own["items"] or key == "property changes")
    if takes_one:
        notes = {name: own.pop(name) for name in ("description", "default") if name in own}
        return notes | {"anyOf": [own, own["items"], {"type": "null"}]}
    return own
