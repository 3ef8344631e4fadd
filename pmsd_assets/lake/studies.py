"""Finding studies: in a folder of study files, or as their latest run left them in the lake."""

from pathlib import Path

from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import is_study_file, load_studies, load_study, load_target
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.lake.storage import Lake

DROPS = "drops"


def workspace_studies(configs: Path, lake: Lake, with_saved: bool) -> tuple[dict[str, Study], dict[str, InputError]]:
    """The studies in `configs`, and the files there that do not load. `with_saved` adds those run into the lake."""
    studies, broken = load_studies(sorted(filter(is_study_file, configs.glob("*"))))
    for name, saved in load_studies(lake.saved_studies() if with_saved else [])[0].items():
        studies[name] = studies.get(name, saved).with_windows(saved.windows)
    return studies, broken


def stored_study(lake: Lake, target: str | Path) -> Study:
    """A study file as it is now; or, for a log or a study's name, the settings of its latest run."""
    if is_study_file(target):
        return load_study(Path(target))
    saved = {path.parent.name: path for path in lake.saved_studies()}
    name = str(target) if str(target) in saved else load_target(target).name
    if name not in saved:
        remedy = f"{suggest(name, saved)} Or run it" if saved else "Check --lake, or run it"
        raise InputError(str(lake.root), f"holds no study {name!r}", f"{remedy} with `pmsd run`.")
    return load_study(saved[name])


def with_drop_in(lake: Lake, study: Study) -> Study:
    """A study that has a source, with the place of its drop as `log.path`. Any other stays as it is."""
    if not study.log.source:
        return study
    drop = lake.folder(study.name, DROPS) / study.log.source.drop_file
    return study.model_copy(update={"log": study.log.model_copy(update={"path": str(drop)})})


def windows_so_far(lake: Lake, name: str) -> tuple[str, ...]:
    """The windows that a study had in its latest run; none if it never ran."""
    if not lake.has_saved(name):
        return ()
    try:
        return load_study(lake.study_file(name)).windows
    except InputError:  # It is damaged, and the next run writes it anew.
        return ()
