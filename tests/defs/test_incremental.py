import shutil
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from pmsd_assets.config.window import Window
from pmsd_assets.defs.common.stamping import stamped_outputs
from pmsd_assets.defs.runs.command import run_study
from pmsd_assets.errors import InputError
from pmsd_assets.ingest import reading
from pmsd_assets.lake import parts
from pmsd_assets.lake.storage import Lake
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from pmsd_assets.whatif import replaying
from pmsd_assets.whatif.answers import ScenarioRunner
from tests.support import read_sd_log, scope_of, study

SMALL = support_desk_log(SupportDesk(weeks=15, tickets_a_day=4), seed=2)
TRANSITIONS = pd.concat(
    [SMALL.assign(lifecycle=kind, timestamp=SMALL[time]) for kind, time in (("start", "start"), ("complete", "end"))]
)
TRANSITIONS = TRANSITIONS.drop(columns=["start", "end"]).sort_values("timestamp", kind="stable", ignore_index=True)
SETTINGS = [
    {},
    {"cases": {"end_activities": "Close", "idle_time": "1w"}, "variables": {"durations": "working"}},
    {"projection": {"activities": ["Triage", "Close"]}, "variables": {"attribution": "any_event"}},
    {"variables": {"levels": "activity"}},
]
COMPARED = ("event_log", "work_calendar", "insights", "sd_log", "model_table", "cohorts")
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False, sep=";"),
    "parquet": lambda rows, path: rows.to_parquet(path, index=False),
    "jsonl": lambda rows, path: rows.to_json(path, orient="records", lines=True, date_format="iso"),
}


def brought_up(own, lake, last="cohorts"):
    """The steps as a run carries them out, without Dagster's bookkeeping."""
    scope = scope_of(own, lake)
    scope.cache, freshness = lake.cache(own.name), scope.freshness()
    for step in [*freshness.upstream(scope.steps[last]), scope.steps["insights"], scope.steps[last]]:
        window = "1d" if step.per_window else None
        inputs = {name: freshness.stored(name, "1d") for name in step.inputs}
        for name, asset in stamped_outputs(step, window, inputs).items():
            lake.write(own.name, name, window, asset)
    return {name: stored.table for name in (*COMPARED, last) if (stored := freshness.stored(name, "1d"))}


@pytest.mark.parametrize(("seed", "sections"), list(enumerate(SETTINGS)))
def test_drops_in_any_order_form_and_overlap_give_the_full_rebuild(seed, sections, monkeypatch):
    # The log outgrows the size below which it is worked on in one piece.
    monkeypatch.setattr(parts, "SMALL_ROWS", len(TRANSITIONS) * 3 // 4)
    random = np.random.default_rng(seed)
    cuts = [0, *np.sort(random.integers(len(TRANSITIONS) // 2, len(TRANSITIONS), 3)), len(TRANSITIONS)]
    drops = [TRANSITIONS[max(0, cuts[n] - random.integers(60)) : cuts[n + 1] + 1] for n in range(4)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "drops").mkdir()
        own, lake = (
            study(log={"path": str(folder / "drops"), "max_rejected_share": 1}, **sections),
            Lake(folder / "lake"),
        )
        (folder / "drops/wrong.csv").write_text("case,activity,timestamp\nT1,Close,2025-03-03 10:00\n")
        for number in (0, *random.permutation([1, 2, 3])):
            kind = random.choice(list(WRITERS))
            WRITERS[kind](drops[number], folder / f"drops/{number}.{kind}")
            brought_up(own, lake)
        (folder / "drops/wrong.csv").unlink()
        found, rebuilt = brought_up(own, lake), brought_up(own, Lake(folder / "again"))
        for asset in COMPARED:
            pd.testing.assert_frame_equal(found[asset], rebuilt[asset], check_exact=True, obj=asset)
        TRANSITIONS.to_csv(folder / "whole.csv", index=False)
        whole = read_sd_log(study(log={"path": str(folder / "whole.csv")}, **sections), Window.parse("1d"))
        pd.testing.assert_frame_equal(found["sd_log"], whole)


@pytest.fixture
def drops(tmp_path, desk):
    (tmp_path / "drops").mkdir()
    desk[desk["start"] < "2025-05-12"].to_csv(tmp_path / "drops/a.csv", index=False)
    desk[desk["start"] >= "2025-05-12"].to_csv(tmp_path / "b.csv", index=False)
    return tmp_path / "drops"


@pytest.mark.parametrize("is_small", [True, False])
def test_a_drop_is_read_once_and_rewrites_only_its_periods(drops, desk, monkeypatch, is_small):
    if not is_small:
        monkeypatch.setattr(parts, "SMALL_ROWS", 1)
    own, lake, read = study(log={"path": str(drops)}, windows="1d"), Lake(drops.parent / "lake"), []
    real = reading.read_contents
    monkeypatch.setattr(reading, "read_contents", lambda name, path: read.append(name) or real(name, path))

    def files():
        return {
            (p.parts[-3], p.name[:7]): p.stat().st_ino for p in lake.root.glob("test/[ec]*_log/data.parquet/*.parquet")
        }

    run_study(own, lake, select=["sd_log"])
    before, source = files(), (drops / "a.csv").read_bytes()
    shutil.move(drops.parent / "b.csv", drops)
    result = run_study(own, lake, select=["sd_log"])
    assert read == ["a.csv", "b.csv"]
    assert {period for (_, period), inode in files().items() if before.get((_, period)) != inode} == {"2025-05"}
    assert len(before) == 10
    assert result.current["sd_log", "1d"].facts["shown"]["changed steps"].split(": ")[1] >= "2025-05"
    table = lake.folder("test", "event_log") / "data.parquet"
    assert duckdb.sql(f"select count(*) from '{table}'").fetchall()[0][0] == len(pd.read_parquet(table)) == len(desk)
    assert (drops / "a.csv").read_bytes() == source
    assert len(list(lake.root.glob("test/.cache/events/*"))) == (0 if is_small else 5)

    (drops / "c.csv").write_bytes(b"\x1f\x8b half a file")
    with pytest.raises(InputError, match=r"c\.csv"):
        run_study(own, lake, select=["sd_log"])
    assert len(lake.read("test", "event_log").table) == len(desk)
    (drops / "c.csv").unlink()
    (drops / "a.csv").touch()
    assert not run_study(own, lake, select=["sd_log"]).written


@pytest.mark.slow
def test_a_new_window_or_scenario_computes_only_itself(drops, monkeypatch):
    lake, asked = Lake(drops.parent / "lake"), []
    scenarios = [{"name": name, "changes": {"variable": "staff", "scale": 0.9}} for name in "ab"]
    real = ScenarioRunner.answer
    monkeypatch.setattr(
        ScenarioRunner, "answer", lambda self, own, **keys: asked.append(own and own.name) or real(self, own, **keys)
    )

    def written(select, **sections):
        return run_study(study(log={"path": str(drops)}, **sections), lake, select=[select]).written

    written("scenarios", windows="1w", scenarios=scenarios[:1])
    again = written("scenarios", windows="1w", scenarios=scenarios)
    assert {name for name, _ in again} == {
        "scenarios",
        "scenario_summary",
        "scenario_parameters",
        "scenario_notes",
        "sensitivity",
        "service_levels",
        "forecast_dates",
        "staff_plans",
        "deliveries",
    }
    assert asked == [None, "a", "b"]
    assert lake.read("test", "scenario_summary", "1w").table["scenario"].unique().tolist() == ["baseline", "a", "b"]
    assert written("sd_log", windows=["1w", "1d"]) == {("sd_log", "1d")}


@pytest.mark.parametrize(
    ("sections", "first"),
    [
        ({"log": {"timezone": "Asia/Tokyo"}}, "raw_log"),
        ({"cases": {"idle_time": "1w"}}, "work_calendar"),
        ({"calendar": {"detect": False}}, "work_calendar"),
        ({"projection": {"cases": "T1*"}}, "work_calendar"),
        ({"variables": {"durations": "working"}}, "sd_log"),
        ({"validation": {"band": 0.5}}, "sd_log"),
        ({"model": {"method": "algorithm_1"}}, "model_table"),
        ({"relations": {"max_lag": 2}}, "correlation_matrix"),
        ({"whatif": {"forecast": True, "today": "2025-04-01"}}, "forecast_table"),
        ({"whatif": {"forecast": True, "seed": 1}}, "replays"),
        ({"whatif": {"forecast": True, "capacity": {"utilisation": 0.5}}}, "fitted_equations"),
        ({"automation": {"sensor": True}}, None),
    ],
)
def test_each_setting_makes_stale_what_reads_it(drops, sections, first):
    def stamps(**own):
        own = study(**{"whatif": {"forecast": True}} | own | {"log": {"path": str(drops)} | own.get("log", {})})
        freshness = scope_of(own, Lake(drops.parent / "lake")).freshness()
        return {name: freshness.expected(step, "1d") for name, step in freshness.makers.items()}

    usual, changed = stamps(), stamps(**sections)
    assert next((name for name in usual if usual[name] != changed[name]), None) == first


@pytest.mark.slow
def test_a_new_drop_keeps_the_replays_that_it_does_not_touch(tmp_path, desk, monkeypatch):
    for size in ("SMALL_ROWS", "LARGE_ROWS"):
        monkeypatch.setattr(parts, size, 1)
    (drops := tmp_path / "drops").mkdir()
    own, made = study(log={"path": str(drops)}, cases={"end_activities": "Close"}, whatif={"runs": 4}), []
    real = replaying._forecast
    monkeypatch.setattr(replaying, "_forecast", lambda *arguments: made.append(arguments[2]) or real(*arguments))
    is_early, lake = desk["start"] < "2025-05-22", Lake(tmp_path / "lake")
    desk[is_early].to_csv(drops / "a.csv", index=False)
    brought_up(own, lake, "replays")
    desk[~is_early & (desk["start"] < "2025-05-23")].to_csv(drops / "b.csv", index=False)
    made.clear()
    kept = brought_up(own, lake, "replays")["replays"]
    assert len(made) <= 2
    pd.testing.assert_frame_equal(kept, brought_up(own, Lake(tmp_path / "again"), "replays")["replays"])
