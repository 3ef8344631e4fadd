"""The meaning of each asset's columns."""

from functools import cache
from importlib.resources import files

import yaml

from pmsd_assets.sdlog.catalogue import kind_of

OTHERS = "*"


@cache
def described_columns() -> dict[str, dict[str, str]]:
    return dict(yaml.safe_load((files(__package__) / "columns.yaml").read_text("utf-8")))


def meaning_of(asset: str, column: str) -> str | None:
    described = described_columns()[asset]
    if column in described or OTHERS not in described:
        return described.get(column)
    return ("step_start" in described and kind_of(column).meaning) or described[OTHERS]
