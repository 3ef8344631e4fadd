"""Digests of settings and of files, from which stamps are made. An equal stamp means an equal table."""

import hashlib
import json
import time
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from pmsd_assets.config.locations import is_remote
from pmsd_assets.config.log import FileSettings
from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.drop_files import Drop, list_drops

# The digest of each file's content, by the file's identity.
KNOWN_FILES: dict[str, str] = {}
# A file that was written this recently could change again within the resolution of its times.
_JUST_WRITTEN_SECONDS = 0.1
_CHUNK_BYTES = 2**22


def digest(*parts: Any) -> str:
    """32 hexadecimal digits that stand for these values, which may be anything that pydantic can write as JSON."""
    return hashlib.sha256(json.dumps(parts, default=to_jsonable_python).encode()).hexdigest()[:32]


def without_paths(settings: Any) -> Any:
    """Settings as plain values, less the paths of files. A stamp takes a file's content, wherever the file lies."""
    if isinstance(settings, list | tuple):
        return [without_paths(item) for item in settings]
    if not isinstance(settings, BaseModel):
        return settings
    path_key = None
    if isinstance(settings, FileSettings):
        path_key = "path"
    elif isinstance(settings, ModelSettings):
        path_key = "file"
    return {key: without_paths(value) for key, value in settings if key != path_key}


def file_digests(places: Iterable[str]) -> list[dict[str, str]]:
    """For each file, folder or pattern, the digest of every file in it by name."""
    return [{name: file_digest(drop) for name, drop in list_drops(place, quiet=True).items()} for place in places]


def file_identities(places: Iterable[str]) -> list[str]:
    return [drop.identity for place in sorted(set(places)) for drop in list_drops(place, quiet=True).values()]


def file_digest(drop: Drop) -> str:
    """The start of the SHA-256 of a file's content. The file is read only if its identity is new."""
    try:
        if drop.identity not in KNOWN_FILES or _is_just_written(drop):
            content = hashlib.sha256()
            with drop.path.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    content.update(chunk)
            KNOWN_FILES[drop.identity] = content.hexdigest()[:32]
    except OSError as error:
        raise InputError(str(drop.path), f"cannot be read ({error.strerror})", "Check its permissions.") from None
    return KNOWN_FILES[drop.identity]


def _is_just_written(drop: Drop) -> bool:
    if is_remote(drop.path):
        return False
    status = drop.path.stat()
    # On Windows, st_ctime is when the file was created.
    moments = status.st_ctime, status.st_mtime
    return any(abs(time.time() - moment) < _JUST_WRITTEN_SECONDS for moment in moments)
