"""What the last sound command left fresh.

Stamps say the same, but they are worked out from the assets' definitions, and loading Dagster for those takes longer
than answering a question. So while nothing has changed since, a question goes by this note.
"""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.lake.code_version import PACKAGE, module_version
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.stamps import digest, file_identities
from pmsd_assets.lake.storage import Artefact, Lake, Stored

Asset = Artefact | Stored | Parted
_NOTE = ".state/last_run.json"


class Basis(NamedTuple):
    """The `places` of a study's files, and a `version` that stands for those files, the settings and the code."""

    places: Sequence[str]
    version: str

    @classmethod
    def of(cls, study: Study, places: Sequence[str]) -> "Basis":
        # The windows do not matter to one window's assets.
        settings = study.model_copy(update={"windows": ()})
        return cls(places, digest(module_version(f"{PACKAGE}.defs.catalog"), settings, file_identities(places)))


def note_run(lake: Lake, study: str, basis: Basis, fresh: Mapping[tuple[str, str | None], Asset]) -> None:
    """`basis` is from before the run, so that a file which changed meanwhile does not pass for read."""
    stamps = [(name, window, asset.stamp) for (name, window), asset in fresh.items()]
    lake.write_note(study, _NOTE, json.dumps({"places": basis.places, "basis": basis.version, "stamps": stamps}))


def unchanged_assets(lake: Lake, study: Study, window: str, wanted: Sequence[str]) -> dict[str, Asset] | None:
    """These assets, if they are all as that run left them."""
    assets: dict[str, Asset] = {}
    try:
        note = json.loads(lake.read_note(study.name, _NOTE) or "")
        if note["basis"] != Basis.of(study, note["places"]).version:
            return None
        for name, own_window, stamp in note["stamps"]:
            if name in wanted and own_window in (window, None):
                assets[name] = lake.open(study.name, name, own_window)
                if assets[name].stamp != stamp:
                    return None
    except (InputError, ValueError, KeyError, TypeError):  # A run will mend it, or say what is wrong.
        return None
    return assets if assets.keys() >= set(wanted) else None
