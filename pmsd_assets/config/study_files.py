"""Study files to and from YAML, with errors that name the file, the line and the key."""

import glob
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, cast, get_args, get_origin

import yaml
from pydantic import BaseModel, ValidationError

from pmsd_assets.config import limits
from pmsd_assets.config.locations import is_remote
from pmsd_assets.config.log import FileSettings, LogSettings
from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.config.study import SIMULATED, Study
from pmsd_assets.errors import InputError, logger, suggest

STUDY_SUFFIXES = (".yaml", ".yml")
_GITHUB = "github:"


class _TooLargeError(Exception):
    """Valid YAML beyond a limit. `line` counts from 1."""

    def __init__(self, line: int, cause: str, remedy: str) -> None:
        self.line = line
        self.cause = cause
        self.remedy = remedy


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for pydantic to type: YAML itself reads 007 as 7 and NO as false."""

    def __init__(self, stream: str | bytes) -> None:
        super().__init__(stream)
        self._depth = 0
        # The depth and the number of values of each finished node, with its aliases written out.
        self._sizes: dict[yaml.Node, tuple[int, int]] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        """Measures each node as it is made, so that no nesting or alias can keep a later step busy."""
        line = self.peek_event().start_mark.line + 1
        is_alias = self.check_event(yaml.AliasEvent)
        self._depth += 1
        _check_size(line, self._depth, 0)
        node = cast(yaml.Node, super().compose_node(parent, index))
        self._depth -= 1
        if is_alias and node not in self._sizes:
            raise _TooLargeError(line, "an alias lies inside its own anchor, so it is nested without end", "Remove it.")
        if not is_alias:
            sizes = [self._sizes[child] for child in _children(node)]
            depth = 1 + max((child_depth for child_depth, _ in sizes), default=0)
            values = 1 + sum(child_values for _, child_values in sizes)
            self._sizes[node] = (depth, values)
            _check_size(line, depth, values)
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is given twice", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [child for pair in node.value for child in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _check_size(line: int, depth: int, values: int) -> None:
    if depth > limits.MAX_YAML_DEPTH:
        cause = f"the YAML is nested too deeply, beyond the limit of {limits.MAX_YAML_DEPTH} levels"
        raise _TooLargeError(line, cause, "Check its brackets and indentation.")
    if values > limits.MAX_YAML_VALUES:
        cause = f"with its aliases written out, the YAML has more than the limit of {limits.MAX_YAML_VALUES:,} values"
        raise _TooLargeError(line, cause, "Remove aliases of aliases, and put long series in a CSV file.")


_TextLoader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_TextLoader.add_constructor(
    "tag:yaml.org,2002:str", lambda _, node: unicodedata.normalize("NFC", str(node.value)).replace("\xa0", " ")
)


def load_target(target: str | Path) -> Study:
    """A study file, or the default study of a bare log."""
    return load_study(Path(target)) if is_study_file(target) else study_of_log(target)


def is_study_file(target: str | Path) -> bool:
    return Path(target).suffix.lower() in STUDY_SUFFIXES and not str(target).startswith(_GITHUB)


def study_of_log(path: str | Path) -> Study:
    """The study with every default, named after the log's file; or after its repository, as `github:OWNER/REPO`."""
    if str(path).startswith(_GITHUB):
        repository = str(path).removeprefix(_GITHUB)
        log = {"source": {"kind": "github", "repository": repository}}
        return _validated({"name": _as_name(repository), "log": log}, lambda _: "the repository")
    location = Path(os.path.normpath(Path(path).expanduser().absolute()))
    endings = r"(\.[A-Za-z]\w{1,6})?(\.(gz|xz|bz2|zstd?|zip))?$"
    stem = re.sub(endings, "", location.name, count=1, flags=re.IGNORECASE)
    if "*" in stem and not stem.strip("*."):
        stem = location.parent.name
    return Study(name=_as_name(stem), log=LogSettings(path=str(path if is_remote(path) else location)))


def _as_name(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_-]+", "_", plain).strip("_-")[:100] or "log"


def load_study(path: Path) -> Study:
    """Read a study file. Paths in it become absolute."""
    try:
        loader = _TextLoader(path.read_bytes())
        root = loader.get_single_node()
        content = loader.construct_document(root) if root else None
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})", "Check the path.") from None
    except _TooLargeError as error:
        raise InputError(f"{path}, line {error.line}", error.cause, error.remedy) from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces, and put text that holds : # * [ or \\ in single quotes."
        raise InputError(f"{path}{line}", f"not valid YAML ({error.problem})", remedy) from None
    except yaml.YAMLError:
        raise InputError(str(path), "not YAML text in UTF-8", "Save the file as UTF-8.") from None
    if root is None or not isinstance(content, dict):
        raise InputError(str(path), "holds no settings", "Write one with `pmsd init LOG`.")
    study = _validated(content, lambda location: f"{path}, line {_line_of(root, location)}")
    if study.log.source and study.log.path:
        place = f"{path}, line {_line_of(root, ('log', 'source'))}, key log.source"
        raise InputError(place, "the log has a path too", "Remove one of them.")
    return _anchored(study, Path.cwd() if is_remote(path) else path.absolute().parent)


def load_studies(files: Iterable[Path]) -> tuple[dict[str, Study], dict[str, InputError]]:
    """Studies by name, and errors by file. A broken file is reported and skipped, so that it hides no other."""
    studies: dict[str, Study] = {}
    broken = {}
    for file in files:
        try:
            study = load_study(file)
            if study.name in studies:
                raise InputError(str(file), f"another study is named {study.name!r} too", "Rename one.")
            studies[study.name] = study
        except InputError as error:
            logger.warning(f"Study skipped. {error}")
            broken[file.name] = error
    return studies, broken


def with_settings(study: Study, place: str, **sections: Any) -> Study:
    """The study with these sections replaced, checked as a file would be. New paths are relative to the caller."""
    content = study.model_dump(exclude_defaults=True) | sections
    return _anchored(_validated(content, lambda _: place), Path.cwd())


def with_question(study: Study, place: str, scenario: dict[str, Any] | None, **sections: Any) -> Study:
    """The study with this scenario in place of its own, and so without the hybrid run that names one of those."""
    alone = study.model_copy(update={"des": study.des and study.des.model_copy(update={"hybrid": None})})
    try:
        return with_settings(alone, place, scenarios=[scenario] if scenario else [], **sections)
    except InputError as error:
        raise InputError(
            re.sub(r"scenarios\.0\.|, key scenarios\.0$", "", error.place), error.cause, error.remedy
        ) from None


def yaml_value(text: str, place: str) -> Any:
    try:
        return yaml.load(text, _TextLoader)
    except _TooLargeError as error:
        raise InputError(place, error.cause, error.remedy) from None
    except yaml.YAMLError:
        raise InputError(place, f"{text!r} is not valid YAML", "Write it as {key: value, key: value}.") from None


def _validated(content: dict[str, Any], place_of: Callable[[tuple[str | int, ...]], str]) -> Study:
    try:
        return Study.model_validate(content)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise _explained(place_of(fault["loc"]), dict(fault)) from None


def dump_study(study: Study) -> str:
    """YAML that loads as the same study."""
    content = study.model_dump(mode="json", exclude_defaults=True)
    if study.log.source:
        content["log"].pop("path", None)
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True)


def _anchored(section: Any, folder: Path) -> Any:
    """The same settings, with the path of every file in them made absolute."""
    if isinstance(section, tuple):
        return tuple(_anchored(item, folder) for item in section)
    if not isinstance(section, BaseModel):
        return section
    update = {key: _anchored(value, folder) for key, value in section}
    if isinstance(section, FileSettings) and not is_remote(section.path) and section.path not in ("", SIMULATED):
        given = Path(section.path).expanduser()
        # In a pattern, brackets in the folder's own name must not act as wildcards.
        is_pattern = re.search(r"[*?\[]", section.path) and not (folder / given).exists()
        update["path"] = str((Path(glob.escape(str(folder))) if is_pattern else folder) / given)
    if isinstance(section, ModelSettings) and section.file:
        update["file"] = str(folder / Path(section.file).expanduser())
    return section.model_copy(update=update)


def _keys_at(location: tuple) -> list[str]:
    """The keys that the section at this place in a study may have."""
    keys: list[str] = []
    for kind in _types_at(location):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            keys.extend(kind.model_fields)
    return keys


def _choices_at(location: tuple) -> list[Any]:
    """The fixed values among which the key at this place in a study chooses."""
    choices: list[Any] = []
    for kind in _types_at(location):
        if get_origin(kind) is Literal:
            choices.extend(get_args(kind))
    return choices


def _cause_and_remedy(message: str) -> tuple[str, str]:
    """A validator's `it is too long; shorten it` as `it is too long` and `Shorten it.`."""
    cause, *rest = re.split(r"; |\. (?=[A-Z])", message, maxsplit=1)
    remedy = rest[0] if rest else "change it"
    if remedy[-1] not in ".?":
        remedy += "."
    return cause, remedy[0].upper() + remedy[1:]


def _explained(where: str, fault: dict[str, Any]) -> InputError:
    location = fault["loc"]
    key = ".".join(map(str, location))
    place = f"{where}, key {key}" if key else where
    if fault["type"] == "extra_forbidden":
        keys = _keys_at(location[:-1])
        return InputError(place, "unknown key", suggest(str(location[-1]), keys))
    if fault["type"] == "missing":
        return InputError(place, "the key is missing", "Add it.")
    if fault["type"] == "literal_error":
        values = _choices_at(location)
        return InputError(place, f"{fault['input']!r} is not allowed", suggest(str(fault["input"]), values))
    if fault["type"] == "value_error":
        cause, remedy = _cause_and_remedy(str(fault["ctx"]["error"]))
        return InputError(place, cause, remedy)
    if fault["type"] in ("model_type", "dict_type"):
        return InputError(place, "keys and values are expected here", "Write them as key: value.")
    return InputError(place, f"{str(fault['input'])[:80]!r} is not allowed", f"{fault['msg']}.")


def _types_at(location: tuple[str | int, ...]) -> list[Any]:
    """Every type that the annotation at a place in the study file mentions."""

    def mentioned(annotation: Any) -> Iterator[Any]:
        yield annotation
        if get_origin(annotation) is not Literal:
            for argument in get_args(annotation):
                yield from mentioned(argument)

    types: list[Any] = [Study]
    for key in location:
        for kind in types:
            if isinstance(kind, type) and issubclass(kind, BaseModel) and key in kind.model_fields:
                types = list(mentioned(kind.model_fields[str(key)].annotation))
                break
    return types


def _line_of(node: yaml.Node, location: tuple[str | int, ...]) -> int:
    line = node.start_mark.line
    for key in location:
        if isinstance(node, yaml.MappingNode):
            for name, value in node.value:
                if name.value == key:
                    line = name.start_mark.line
                    node = value
                    break
        elif isinstance(node, yaml.SequenceNode) and isinstance(key, int) and key < len(node.value):
            node = node.value[key]
            line = node.start_mark.line
    return line + 1
