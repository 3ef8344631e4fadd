"""Secrets come from the environment, and are struck from whatever a library or a server says."""

import os
from collections.abc import Iterable

from pmsd_assets.errors import InputError

_LONGEST_QUOTE = 300


def from_environment(variable: str, key: str) -> str:
    """The value of the variable that `log.source.<key>` names."""
    value = os.environ.get(variable, "").strip()
    if not value:
        raise InputError(f"log.source.{key}", f"the environment variable {variable} is not set", "Set it.")
    return value


def quotable(text: object, secrets: Iterable[str]) -> str:
    """Foreign text for a message: on one line, short, and without the secrets."""
    said = str(text)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        said = said.replace(secret, "***")
    return " ".join(said.split())[:_LONGEST_QUOTE].rstrip(".")
