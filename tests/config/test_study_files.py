from pathlib import Path

import pytest

from pmsd_assets.config.study_files import dump_study, load_study, study_of_log
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.drop_files import find_drops

BASE = "name: loans\nlog:\n  path: log.csv\n"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "loans.yaml").write_text(text, encoding=encoding)
    return load_study(tmp_path / "loans.yaml")


def test_the_documented_example_loads(tmp_path):
    text = BASE + "  columns: {case: case_id, start: start_time}\nwindows: [8h, 1d]\n"
    study = load(tmp_path, text + "validation: {holdout_from: 2016-09-11, holdout_to: 2016-12-29}\ncases:\n")
    assert study.log.path == str(tmp_path / "log.csv")
    assert study.log.columns.start == ("start_time",)
    assert study.windows == ("8h", "1d")
    assert study.validation.holdout_from.isoformat() == "2016-09-11T00:00:00"
    assert load(tmp_path, dump_study(study)) == study


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_names_stay_text(tmp_path, encoding):
    study = load(tmp_path, BASE + "projection: {cases: [007, NO, 1e3, 10:30, Zoë]}", encoding)
    assert study.projection.cases == ("007", "NO", "1e3", "10:30", "Zoë")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BASE + "window: [1d]", ["line 4", "key window", "unknown key", "'windows'"]),
        ("name: x\nlog:\n  paht: a.csv", ["line 3", "log.paht", "'path'"]),
        (BASE + "model:\n  force:\n    - {source: a, target: b, lags: 1}", ["line 6", "model.force.0.lags", "'lag'"]),
        (BASE + "variables: {durations: workng}", ["variables.durations", "'working'"]),
        (BASE + "model: {labels: {x: stok}}", ["model.labels.x", "'stock'"]),
        (BASE + "  timezone: Europe/Amsterdm", ["log.timezone", "'Europe/Amsterdam'"]),
        (BASE + "windows: [1m]", ["windows.0", "min, h, d, w or mo"]),
        (BASE + "windows: []", ["windows"]),
        (BASE + "validation: {holdout_from: 2016}", ["holdout_from", "not a date"]),
        (BASE + "validation: {holdout_from: 2017-01-01, holdout_to: 2016-01-01}", ["must lie before"]),
        (BASE + "calendar: {hours: {mon-fry: 9:00-17:00}}", ["calendar.hours", "weekday"]),
        (BASE + "relations: {max_lag: many}", ["relations.max_lag", "'many'", "integer"]),
        (BASE + "name: other", ["line 4", "given twice"]),
        (BASE + "\twindows: 1d", ["line 4", "not valid YAML"]),
        ("name: ../up\nlog: {path: a}", ["key name", "letters a to z"]),
        ("name: x\nlog: a.csv", ["key log", "keys and values"]),
        ("log: {path: a}", ["key name", "missing"]),
        ("name: !!python/object/apply:os.getcwd []", ["not valid YAML"]),
        ("", ["no settings"]),
    ],
)
def test_a_fault_names_file_key_and_remedy(tmp_path, text, expected):
    with pytest.raises(InputError) as raised:
        load(tmp_path, text)
    assert all(part in str(raised.value) for part in ["loans.yaml", *expected]), raised.value


def test_a_pattern_works_below_a_folder_with_brackets(tmp_path):
    folder = tmp_path / "data [2024]"
    folder.mkdir()
    (folder / "a.csv").touch()
    assert list(find_drops(load(folder, "name: x\nlog: {path: '*.csv'}").log.path)) == ["a.csv"]


@pytest.mark.parametrize(
    ("file", "name"), [("a/bpic2017_w.csv.gz", "bpic2017_w"), ("Zoë's log.XES", "Zoe_s_log"), ("日志.csv", "log")]
)
def test_a_bare_log_names_its_study(file, name):
    assert study_of_log(file).name == name


def test_windows_have_one_spelling():
    assert [str(Window.parse(text)) for text in ("1D", " 15 min", "2mo")] == ["1d", "15min", "2mo"]


@pytest.mark.parametrize("file", sorted((Path(__file__).parents[2] / "configs").rglob("*.yaml")), ids=lambda f: f.name)
def test_shipped_studies_load(file):
    assert load_study(file).name == file.stem
