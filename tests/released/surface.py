"""What PMSD offers to programs, as lists of lines. A later release may add lines, but lose none."""

import dataclasses
import inspect

import pmsd_assets
from pmsd_assets import api

RESULT_CLASSES = ("Log", "SdLog", "Model", "Simulation", "WhatIf")


def commands(parser):
    subcommands = next(action for action in parser._actions if action.dest == "command").choices
    return [
        f"{name} {flag}" + " (no value)" * (action.nargs == 0)
        for name, subcommand in subcommands.items()
        for action in subcommand._actions
        for flag in action.option_strings or [action.dest]
    ]


def study_keys(schema):
    """Every key by its path, and every value of a key that takes one of a list."""

    def below(path, node):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for value in node.get("enum", []):
            yield f"{path} = {value}"
        for key, inner in node.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from below(f"{path}.{key}", inner)
        for inner in [*node.get("anyOf", []), node.get("items"), node.get("additionalProperties")]:
            if isinstance(inner, dict):
                yield from below(path, inner)

    return sorted(set(below("study", schema)))


def python_api():
    lines = []
    functions = {name: getattr(pmsd_assets, name) for name in pmsd_assets.__all__}
    for name in RESULT_CLASSES:
        result = getattr(api, name)
        members = [field.name for field in dataclasses.fields(result)] + list(vars(result))
        lines += [f"{name}.{member}" for member in members if not member.startswith("_")]
        functions |= {f"{name}.{key}": value for key, value in vars(result).items() if not key.startswith("_")}
    for name, function in functions.items():
        if inspect.isfunction(function):
            for position, parameter in enumerate(inspect.signature(function).parameters.values()):
                place = "**" if parameter.kind is parameter.VAR_KEYWORD else position
                default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
                lines.append(f"{name}({place}: {parameter.name}{default})")
    return sorted({*lines, *pmsd_assets.__all__})


def definitions(defs):
    graph, repository = defs.resolve_asset_graph(), defs.get_repository_def()
    lines = [f"job {job.name}" for job in repository.get_all_jobs() if not job.name.startswith("__")]
    lines += [f"sensor {sensor.name}" for sensor in repository.sensor_defs]
    lines += [f"schedule {schedule.name}" for schedule in repository.schedule_defs]
    for node in graph.asset_nodes:
        windows = node.partitions_def.get_partition_keys() if node.partitions_def else []
        lines.append(" ".join(["asset", node.key.to_user_string(), *windows]))
    for key in graph.asset_check_keys:
        lines.append(f"check {key.to_user_string()} {'blocks' if graph.get_check_spec(key).blocking else 'warns'}")
    return sorted(lines)


def json_keys(value, path=""):
    if isinstance(value, list):
        return sorted({line for item in value for line in json_keys(item, path)})
    if isinstance(value, dict):
        return sorted(
            {line for key, item in value.items() for line in [f"{path}.{key}", *json_keys(item, f"{path}.{key}")]}
        )
    return []
