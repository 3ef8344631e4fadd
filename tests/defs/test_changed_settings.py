"""Whatever setting changes, a lake that has run before comes out as one that is built from nothing.

The settings are those of the schema. A new one needs an entry in `OTHER_VALUES`, unless the schema gives a value.
"""

import copy
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pmsd_assets.config.schema import schema_text
from pmsd_assets.config.study import Study
from pmsd_assets.defs.common.stamping import stamped_outputs
from pmsd_assets.errors import InputError
from pmsd_assets.lake.storage import Lake
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from pmsd_assets.sd import simulation
from tests.support import scope_of

SCHEMA = json.loads(schema_text())
WINDOW = "1w"
# The first three hold the past on purpose. The report holds the time of day, and is stale whenever another asset is.
LEFT_OUT = ("model_history", "model_drift", "forecast_history", "report")
BASE = {
    "name": "desk",
    "log": {"path": "drops"},
    "windows": [WINDOW],
    "cases": {"end_activities": "Close"},
    "relations": {"max_lag": 1},
    "whatif": {"horizon": "2w", "runs": 4},
    "scenarios": [{"name": "More", "changes": {"variable": "demand", "scale": 1.2}}],
}
# The detailed models take long, so only their own settings and the log's zone are tried with them.
DETAILED = {
    "des": {"cases": 10, "second_opinion_runs": 2, "test_log": {"path": "other.csv"}},
    "devs": {"cases": 10},
}
DETAILED["des"]["hybrid"] = {"scenario": "More", "runs": 2}
SPELLING = {
    "encoding": "cp1252",
    "delimiter": ";",
    "sheet": "Tickets",
    "time_format": "%Y-%d-%m %H:%M:%S",
    "language": "pl",
    "zones": {"IST": "Asia/Kolkata"},
}
OTHER_VALUES = {
    "name": "other",
    "windows": ["2w", WINDOW],
    **{
        f"{file}.{key}": value
        for file in ("log", "des.test_log", "variables.roster")
        for key, value in SPELLING.items()
    },
    "log.path": "other.csv",
    "log.timezone": "Pacific/Auckland",
    "log.status_field": "status",
    "log.closed_statuses": "Triage",
    "log.open_statuses": "Close",
    "log.leave_out": "2025-02-03..2025-02-05",
    "log.columns.case": ["case", "resource"],
    "log.columns.activity": "team",
    "log.columns.resource": "team",
    "log.columns.start": "end",
    "log.columns.end": "start",
    "log.columns.milestones": ["start", "end"],
    **{f"log.columns.{role}": "end" for role in ("timestamp", "closed", "also_closed", "status_date")},
    **{f"log.columns.{role}": "activity" for role in ("lifecycle", "state", "status", "old_status")},
    **{f"log.columns.{role}": "team" for role in ("instance", "field", "team")},
    "log.columns.duration": "size",
    "log.columns.opened": "start",
    "cases.end_activities": "Triage",
    "cases.idle_time": "2d",
    "findings.accept": "capped",
    "projection.cases": ["*0", "*2", "*4", "*6", "*8"],
    "projection.attributes": {"size": ["1"]},
    "projection.without": {"size": ["1"]},
    "projection.activities": ["Triage", "Close"],
    "projection.resources": "*1",
    "projection.period_from": "2025-01-20",
    "projection.period_to": "2025-05-01",
    "calendar.hours": {"mon-sat": "08:00-20:00"},
    "calendar.holidays": ["2025-03-04"],
    "calendar.country": "DE-BY",
    "variables.levels": "resource",
    "variables.most_frequent": 1,
    "variables.groups": {"intake": ["Open", "Triage"]},
    "variables.organisation_column": "team",
    "variables.features": [{"indicator": "count", "aspect": "activity"}],
    "variables.external": [{"path": "weather.csv"}],
    "variables.roster.path": "larger_team.csv",
    "variables.roster.ramp_up": "4w",
    "model.exogenous": "unique_resources",
    "model.force": [{"source": "arrival_rate", "target": "unique_resources"}],
    "model.forbid": [{"source": "arrival_rate", "target": "unique_resources"}],
    "model.labels": {"unique_resources": "stock"},
    "model.shapes": {"finish_rate": "linear"},
    "model.equations": {"finish_rate": "0.9 * arrival_rate"},
    "model.drawn_cld": [{"source": "arrival_rate", "target": "finish_rate"}],
    "model.file": "own.mdl",
    "model.mapping": {"done": "finish_rate"},
    "model.time_unit": "2w",
    "validation.holdout_from": "2025-04-21",
    "validation.holdout_to": "2025-05-12",
    "whatif.today": "2025-04-28",
    "whatif.horizon": "3w",
    "whatif.inputs": {"arrival_rate": "mean"},
    "whatif.capacity.people": 3,
    "whatif.capacity.utilisation": 0.6,
    "whatif.capacity.assumed_utilisation": [0.5, 0.6],
    "questions.below": 3,
    "questions.above": 5,
    "questions.within": "1d",
    "questions.due": "1w",
    "questions.by": "size",
    "questions.next": 3,
    "questions.cases": "*0",
    "questions.cases_with": {"size": ["1"]},
    "questions.due_column": "promised",
    "questions.since": "6w",
    "questions.clock.starts": "Triage",
    "questions.clock.pauses": "Triage",
    "scenarios": [{"name": "More", "changes": {"variable": "demand", "scale": 1.5}}],
    "des.horizon": "1w",
    "des.start": "2025-06-02",
    "des.test_log.path": "drops",
    "des.arrivals.every": "1h",
    "des.arrivals.hours": {"mon": "09:00-12:00"},
    "des.arrivals.day_variation": 0.5,
    "des.flow": {"Triage": {"Close": 1}},
    "des.activities": {"Triage": {"duration_scale": 2}},
    "des.pools": {"role 1": {"staff": 1}},
    "des.hybrid.scenario": "Less",
    "des.hybrid.period": "2w",
    "des.hybrid.interface": [{"variable": "arrival_rate", "parameter": "duration", "unit": "relative"}],
    "devs.documents": [{"name": "intake", "activities": ["Open", "Triage"]}],
    "devs.time_controller.groups": [[1, 1], [2, 2], [3, 3], [4, 4], [5, 5]],
    **{f"devs.time_controller.{of}_bounds": [0.1, 0.2, 0.3, 0.4] for of in ("duration", "remaining", "speed")},
    "devs.inputs": [{"value": "Open", "at": "1h"}],
    "automation.cron": "0 6 * * *",
    "automation.max_error": {"cases_in_process": 0.1},
}
# Settings that make sense only beside others. The lake is first run with those.
COMPANIONS = {
    "variables.most_frequent": {"variables.levels": "activity"},
    "log.kind": {"cases.end_activities": []},
    "model.mapping": {"model.file": "own.mdl"},
    "model.time_unit": {"model.file": "own.mdl"},
    "des.horizon": {"des.cases": None},
    "des.hybrid.scenario": {
        "scenarios": [*BASE["scenarios"], {"name": "Less", "changes": {"variable": "demand", "scale": 0.5}}]
    },
}
OWN_MODEL = """
cases in process = INTEG(arrival rate - finish rate, 0) ~ ~ |
arrival rate = 10 ~ ~ |
finish rate = done ~ ~ |
done = 0.2 * cases in process ~ ~ |
INITIAL TIME = 0 ~ Week ~ |
FINAL TIME = 10 ~ Week ~ |
TIME STEP = 1 ~ Week ~ |
"""


def forms_of(node):
    """A key may take several forms, such as a section or nothing."""
    if "$ref" in node:
        return forms_of(SCHEMA["$defs"][node["$ref"].rpartition("/")[2]])
    return [form for inner in node["anyOf"] for form in forms_of(inner)] if "anyOf" in node else [node]


def settings_in(section, prefix=""):
    """Each setting's path and schema. A list or a mapping counts as one setting."""
    for key, node in section["properties"].items():
        inner_sections = [form for form in forms_of(node) if "properties" in form]
        if inner_sections:
            yield from settings_in(inner_sections[0], f"{prefix}{key}.")
        else:
            yield prefix + key, node


# A source only decides what is in the drop, and has its tests in tests/sources.
SETTINGS = {path: node for path, node in settings_in(SCHEMA) if not path.startswith("log.source.")}


def with_values(study, values):
    study = copy.deepcopy(study)
    for path, value in values.items():
        *sections, key = path.split(".")
        section = study
        for name in sections:
            section = section.setdefault(name, {})
        section[key] = value
    return study


def value_in(study, path):
    value = Study.model_validate(study)
    for name in path.split("."):
        value = getattr(value, name)
    return value


def other_value(path, present):
    if path in OTHER_VALUES:
        return OTHER_VALUES[path]
    forms = forms_of(SETTINGS[path])
    types = {form.get("type") for form in forms}
    if "boolean" in types:
        return not present
    if "integer" in types:
        return present + 1
    if "number" in types:
        return 0.7 * present or 0.1
    choices = [choice for form in forms for choice in form.get("enum", [])]
    return next((choice for choice in choices if choice != present), None)


def before_and_after(path):
    section = path.partition(".")[0]
    detailed = {name: own for name, own in DETAILED.items() if name == section or path == "log.timezone"}
    roster = {"variables.roster.path": "team.csv"} if path.startswith("variables.roster.") else {}
    before = with_values(BASE | detailed, COMPANIONS.get(path, roster))
    return before, with_values(before, {path: other_value(path, value_in(before, path))})


def brought_up(settings, lake):
    """Every table and file after the stale steps have run, or else the refusal."""
    study = Study.model_validate(settings)
    scope = scope_of(study, lake)
    scope.cache = lake.cache(study.name)
    freshness = scope.freshness()
    steps = [step for step in freshness.steps if step.name not in LEFT_OUT]
    try:
        for step in steps:
            window = WINDOW if step.per_window else None
            if freshness.state(step, window) != "fresh":
                inputs = {name: freshness.stored(name, WINDOW) for name in step.inputs}
                inputs |= {name: {WINDOW: inputs[name]} for name in step.across_windows}
                for name, asset in stamped_outputs(step, window, inputs).items():
                    lake.write(study.name, name, window, asset)
    except InputError as refusal:
        return {"refusal": str(refusal)}
    assets = {name: freshness.stored(name, WINDOW) for step in steps for name in step.outputs}
    files = {f"{name}/{file}": text for name, asset in assets.items() for file, text in asset.exports.items()}
    return files | {name: asset.table for name, asset in assets.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("settings")
    (folder / "drops").mkdir()
    for seed, file in enumerate(("drops/a.csv", "other.csv")):
        log = support_desk_log(SupportDesk(weeks=20, tickets_a_day=2), seed=seed)
        # With offsets, another zone changes no instant. Only the columns' types differ then.
        times = {name: pd.to_datetime(log[name], utc=True) for name in ("start", "end")}
        log = log.assign(**times, size=log["case"].str[1:].astype(int) % 2)
        promised = log.groupby("case")["start"].transform("min") + pd.Timedelta(days=4)
        log.assign(promised=promised, due=promised + pd.Timedelta(days=1)).to_csv(folder / file, index=False)
    days = pd.date_range("2025-01-01", "2025-07-01")
    pd.DataFrame({"day": days, "rain": days.day}).to_csv(folder / "weather.csv", index=False)
    (folder / "team.csv").write_text("date,people\n2025-01-01,6\n2025-04-14,7\n")
    (folder / "larger_team.csv").write_text("date,people\n2025-01-01,6\n2025-04-14,9\n")
    (folder / "own.mdl").write_text(OWN_MODEL)
    return folder


@pytest.fixture(scope="module")
def warm_lakes():
    return {}


def test_every_setting_has_another_value():
    assert set(OTHER_VALUES) <= set(SETTINGS)
    pairs = {path: before_and_after(path) for path in SETTINGS}
    assert [path for path, (before, after) in pairs.items() if value_in(before, path) == value_in(after, path)] == []


@pytest.mark.parametrize(
    "path", [path if path == "log.timezone" else pytest.param(path, marks=pytest.mark.slow) for path in SETTINGS]
)
def test_a_changed_setting_gives_what_a_rebuild_gives(path, folder, warm_lakes, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    # Our own engine gives the same run as PySD, in a hundredth of the time.
    monkeypatch.setattr(simulation, "MOST_VALUES_IN_PYSD", 0)
    before, after = before_and_after(path)
    if repr(before) not in warm_lakes:
        warm_lakes[repr(before)] = Path(folder, f"lake {len(warm_lakes)}")
        assert brought_up(before, Lake(warm_lakes[repr(before)])).get("refusal") is None
    warm = Lake(shutil.copytree(warm_lakes[repr(before)], tmp_path / "warm"))

    found = brought_up(after, warm)
    rebuilt = brought_up(after, Lake(tmp_path / "new"))

    # A setting for another kind of file is refused, and must be so on a warm lake too.
    assert found.get("refusal") is None or path.startswith(("log.", "des.test_log.", "variables.roster."))
    assert found.keys() == rebuilt.keys()
    for name, content in rebuilt.items():
        if isinstance(content, str):
            assert found[name] == content, name
        else:
            pd.testing.assert_frame_equal(found[name], content, check_exact=True, obj=name)
