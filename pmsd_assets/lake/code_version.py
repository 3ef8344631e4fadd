"""The version of the code and the libraries that a function uses, found by following its imports."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from types import CodeType
from typing import Any

from pmsd_assets.lake.stamps import digest

PACKAGE = "pmsd_assets"
_ROOT = Path(__file__).parents[2]
# Imports inside functions count too, since slow libraries load late.
_IMPORT = re.compile(r"^ *(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))", re.MULTILINE)
_LOADED_BY_NAME = re.compile(r'import_module\("(\w+)')
_DATA_FILE = re.compile(r'files\(__package__\) / "([^"]+)"')
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "yaml": "PyYAML"}
_UNDER_EVERY_TABLE = ("numpy", "pandas", "pyarrow", "tzdata")
# These run steps or move bytes, and change no table.
_WITHOUT_EFFECT = ("dagster", "filelock", "s3fs", "upath")


def function_version(function: Callable[..., Any]) -> str:
    """A digest of a function's source, of the helpers and constants that it names, and of the modules it calls."""
    sources = []
    modules = set()
    pending = [function]
    seen = {function}
    while pending:
        current = pending.pop()
        sources.append(inspect.getsource(current))
        for name in sorted(set(_global_names(current.__code__)) & current.__globals__.keys()):
            value = current.__globals__[name]
            module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            if isinstance(value, str | int | float | tuple):
                sources.append(repr(value))
            elif inspect.isfunction(value) and module.rpartition(".")[0] == f"{PACKAGE}.defs":
                # A topic's module imports what all its assets need; only this helper's own needs count.
                pending += {value} - seen
                seen.add(value)
            elif module.startswith(PACKAGE):
                modules.add(module)
    return digest(sources, module_version(*sorted(modules)))


@cache
def module_version(*modules: str) -> str:
    """A digest of these modules of ours, of all that they import, and of the versions of the libraries among those."""
    used = set(_UNDER_EVERY_TABLE)
    pending = list(modules)
    while pending:
        name = pending.pop()
        if name not in used:
            used.add(name)
            if name.startswith(f"{PACKAGE}."):
                pending += _imports_of(name)
    return digest({name: _version_of(name) for name in sorted(used)})


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


@cache
def _file_of(module: str) -> Path | None:
    path = _ROOT / module.replace(".", "/")
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


@cache
def _source_of(module: str) -> str:
    file = _file_of(module)
    return file.read_text("utf-8") if file else ""


@cache
def _imports_of(module: str) -> list[str]:
    """Our modules by their full names, and libraries by their top-level names."""
    imported = _LOADED_BY_NAME.findall(_source_of(module))
    for plain, origin, names in _IMPORT.findall(_source_of(module)):
        name = plain or origin
        if name.startswith(PACKAGE):
            # What is imported from a package may be a module itself.
            inner_names = [f"{name}.{inner}" for inner in re.findall(r"\w+", names)]
            imported += filter(_file_of, [name, *inner_names])
        else:
            imported.append(name.partition(".")[0])
    return [name for name in imported if name not in sys.stdlib_module_names and name not in _WITHOUT_EFFECT]


@cache
def _version_of(name: str) -> str:
    """For a module of ours, a digest of its source and of the data files that it names; else the library's version."""
    file = _file_of(name) if name.startswith(PACKAGE) else None
    if file:
        data_files = []
        for data_name in _DATA_FILE.findall(_source_of(name)):
            named = file.parent / data_name
            data_files += sorted(named.iterdir()) if named.is_dir() else [named]
        return digest(_source_of(name), [path.read_text("utf-8") for path in data_files])
    try:
        return metadata.version(_DISTRIBUTIONS.get(name, name))
    except metadata.PackageNotFoundError:
        return "absent"
