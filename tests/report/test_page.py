import re
import urllib.error
import urllib.request
from threading import Thread

import numpy as np
import pandas as pd
import pytest

from benchmarks.browser import MOVE_SLIDER
from pmsd_assets.cli.ui import report_server
from pmsd_assets.defs.common.column_meanings import meaning_of
from pmsd_assets.defs.common.metadata import metadata_of
from pmsd_assets.lake.storage import Artefact, Lake
from pmsd_assets.report.charts import MOST_POINTS, Series, time_chart
from pmsd_assets.whatif.spans import number
from tests.support import assets, drawn_forecast

MARKUP = '<b>B</b><img src=x onerror="alert(1)">'
SCRIPT = "</script><script>alert(2)</script> $x^$ \\N"


@pytest.fixture(scope="module")
def found(desk):
    log = desk.replace({"activity": {"Close": MARKUP, "Investigate": SCRIPT}})
    scenario = {"name": f"<i>{SCRIPT}", "changes": {"variable": "arrival_rate", "scale": 1.4}}
    model = {"level": "activity", "drawn_cld": [{"source": "arrival_rate", "target": "unique_resources"}]}
    return assets(log, "report", "handovers", model=model, scenarios=[scenario], whatif={"runs": 20})


def test_the_report_draws_offline_without_errors_and_shows_markup_as_text(found, opened, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(found["report"].exports["report.html"], encoding="utf-8")
    page, noise = opened(file)
    assert file.stat().st_size < 10e6
    assert page.locator("[data-chart] .main-svg >> nth=0").is_visible()
    assert page.locator("[data-chart].js-plotly-plot").count() == page.locator("[data-chart]").count() > 20
    assert page.locator("main img, main i, main script").count() == 0
    assert MARKUP in page.locator(".ytick").all_text_contents()
    assert any("<b>B</b>" in text for text in page.locator(".drawing text").all_text_contents())
    assert f"<i>{SCRIPT}" in page.locator("#scenario-1").text_content()
    assert page.locator(".drawing .valve, .drawing .upright_valve").count() >= 3
    page.evaluate(MOVE_SLIDER, [0, 40])
    assert page.locator("#sliders code").text_content() == 'model.scenario(scale={"demand": "+40%"})'
    series = found["scenarios"].table.query("scenario != 'baseline' and variable == 'cases_in_process'")
    for column, drawn in drawn_forecast(page).items():
        assert drawn == pytest.approx(series[column].tolist(), rel=0.01, abs=0.01), column
    assert page.get_by_role("img", name=re.compile("Time in process of|Age of open work|Time per status")).count() == 3
    assumptions = page.locator("#assumptions li").all_text_contents()
    assert len(assumptions) == len(set(assumptions)) < 4
    assert noise == []


def test_the_verdict_repeats_the_tables(found):
    findings = found["report"].table.groupby("topic").first()
    stock = found["validation_report"].table.set_index("variable").loc["cases_in_process"]
    assert findings.loc["verdict", "subject"] == stock["verdict"]
    assert f"{stock['wape']:.1%}" in findings.loc["verdict", "text"]
    backlog = found["scenario_summary"].table.query("measure == 'backlog'")["value"].iloc[-1]
    assert f"backlog {number(backlog)} cases" in findings.loc["scenario", "text"]


def test_every_asset_has_a_described_schema_a_preview_and_where_it_helps_a_picture(found):
    shown = {name: metadata_of(name, found, "1d") for name in found}
    for name, metadata in shown.items():
        assert metadata["dagster/row_count"] == len(found[name].table)
        if name not in ("scenarios", "changes"):
            assert len(metadata["preview"].records) >= min(len(found[name].table), 1)
        assert all(meaning_of(name, column) for column in found[name].table), name
    assert {"sd_log", "cld", "sfd", "simulation", "scenarios"} <= {name for name in shown if "picture" in shown[name]}
    assert next(iter(shown["scenarios"])) == "forecast"
    assert "dagster/column_schema" not in shown["scenarios"]
    assert shown["scenarios"]["verdict"].startswith(
        found["validation_report"].table.set_index("variable").loc["cases_in_process", "verdict"]
    )
    error = found["validation_report"].table.set_index("variable").loc["cases_in_process", "wape"]
    assert shown["validation_report"]["cases_in_process error"] == error


def test_too_many_steps_are_averaged():
    times = pd.Series(pd.date_range("2024-01-01", periods=3 * MOST_POINTS, freq="h", tz="UTC"))
    chart = time_chart("t", "u", times, [Series("s", np.arange(len(times)))])
    assert (len(chart.x), chart.series[0].values[:2].tolist()) == (MOST_POINTS, [1, 4])


def test_the_ui_s_side_server_gives_the_reports_and_nothing_else(tmp_path):
    lake = Lake(tmp_path)
    lake.write("desk", "report", None, Artefact(pd.DataFrame({"a": [1]}), {"report.html": "<p>hi"}))
    with report_server(lake) as server:
        Thread(target=server.serve_forever, daemon=True).start()

        def get(path, **headers):
            request = urllib.request.Request(f"http://127.0.0.1:{server.server_port}{path}", headers=headers)
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).read()

        assert get("/desk") == b"<p>hi"
        for path, headers in (("/lake.json", {}), ("/other", {}), ("/desk", {"Host": "elsewhere.example:80"})):
            with pytest.raises(urllib.error.HTTPError):
                get(path, **headers)
        server.shutdown()
