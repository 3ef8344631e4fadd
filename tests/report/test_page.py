import os
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from threading import Thread

import numpy as np
import pandas as pd
import pytest

from pmsd_assets.cli.ui import report_server
from pmsd_assets.defs.common.columns import meaning_of
from pmsd_assets.defs.common.metadata import metadata_of
from pmsd_assets.lake.storage import Artefact, Lake
from pmsd_assets.report.charts import MOST_POINTS, Series, time_chart
from pmsd_assets.report.wording import number
from tests.support import assets

MARKUP = '<b>B</b><img src=x onerror="alert(1)">'
SCRIPT = "</script><script>alert(2)</script> $x^$ \\N"


@pytest.fixture(scope="module")
def found(desk):
    log = desk.replace({"activity": {"Close": MARKUP, "Investigate": SCRIPT}})
    scenario = {"name": f"<i>{SCRIPT}", "changes": {"variable": "arrival_rate", "scale": 1.4}}
    model = {"level": "activity", "drawn_cld": [{"source": "arrival_rate", "target": "unique_resources"}]}
    return assets(log, "report", "handovers", model=model, scenarios=[scenario], whatif={"runs": 20})


@pytest.fixture(scope="module")
def browser():
    """PMSD_BROWSER, or a Chromium on the path, or else the one that Playwright installs."""
    from playwright.sync_api import sync_playwright

    names = os.environ.get("PMSD_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        install = [sys.executable, "-m", "playwright", "install", "--only-shell", "chromium"]
        if subprocess.run(install, capture_output=True, timeout=300).returncode:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium found, and none could be installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


def test_the_report_draws_offline_without_errors_and_shows_markup_as_text(found, browser, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(found["report"].exports["report.html"], encoding="utf-8")
    page, noise, requests = browser.new_page(), [], []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", noise.append)
    page.on("dialog", noise.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=60_000)
    assert noise == []
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert file.stat().st_size < 10e6
    assert page.locator("[data-chart] .main-svg >> nth=0").is_visible()
    assert page.locator("[data-chart].js-plotly-plot").count() == page.locator("[data-chart]").count() > 20
    assert page.locator("main img, main i, main script").count() == 0
    assert MARKUP in page.locator(".ytick").all_text_contents()
    assert any("<b>B</b>" in text for text in page.locator(".drawing text").all_text_contents())
    assert f"<i>{SCRIPT}" in page.locator("#verdict").text_content()
    assert page.locator(".drawing .valve, .drawing .upright_valve").count() >= 3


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
        assert len(metadata["preview"].records) >= min(len(found[name].table), 1)
        assert all(meaning_of(name, column) for column in found[name].table), name
    assert {"sd_log", "cld", "sfd", "simulation", "scenarios"} <= {name for name in shown if "picture" in shown[name]}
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
