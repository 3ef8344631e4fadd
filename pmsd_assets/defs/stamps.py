"""Stamps: digests of the code, the settings and the input behind an asset. An equal stamp means an equal table."""

import hashlib
import json
import time
from collections.abc import Iterable, Mapping
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

import pmsd_assets
from pmsd_assets.config.locations import is_remote
from pmsd_assets.config.study import Study
from pmsd_assets.defs.step import Step
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.files import find_drops

# The content digest of a file, by its path, size and times.
KNOWN_FILES: dict[str, str] = {}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=to_jsonable_python).encode()).hexdigest()[:32]


@cache
def code_digest() -> str:
    root = Path(pmsd_assets.__file__).parent
    files = sorted(path for path in root.rglob("*.*") if path.is_file() and "__pycache__" not in path.parts)
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:32]


def code_version(step: Step, study: Study) -> str:
    """What Dagster compares to tell that an asset's definition has changed: the code and the step's settings."""
    return digest(code_digest(), step.name, [attrgetter(key)(study) for key in step.settings])


def stamp_of(step: Step, study: Study, window: str | None, inputs: Mapping[str, Any]) -> str:
    """`inputs` holds the stamp of each asset that the step reads, or its stamps by window."""
    return digest(code_version(step, study), window, sorted(inputs.items()), file_digests(step.files(study)))


def file_digests(locations: Iterable[str]) -> list[dict[str, str]]:
    """For each file, folder or pattern, the digest of every file in it by name."""
    return [{name: file_digest(path) for name, path in find_drops(place, quiet=True).items()} for place in locations]


def file_digest(path: Path) -> str:
    try:
        identity = file_identity(path)
        # A file that was written just now could change again within the resolution of its times.
        if identity not in KNOWN_FILES or (not is_remote(path) and time.time() - path.stat().st_ctime < 0.1):
            with path.open("rb") as file:
                content = hashlib.sha256()
                while chunk := file.read(2**22):
                    content.update(chunk)
            KNOWN_FILES[identity] = content.hexdigest()[:32]
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})", "Check its permissions.") from None
    return KNOWN_FILES[identity]


def file_identities(steps: Iterable[Step], study: Study) -> list[str]:
    """Of every file that these steps read."""
    places = sorted({place for step in steps for place in step.files(study)})
    return [file_identity(path) for place in places for path in find_drops(place, quiet=True).values()]


def file_identity(path: Path) -> str:
    """It changes whenever the content may have, even if a copy keeps the time of modification."""
    if is_remote(path):
        return f"{path} {path.fs.ukey(str(path))}"  # type: ignore[attr-defined]
    status = path.stat()
    return f"{path} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
