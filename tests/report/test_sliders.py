import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from pmsd_assets.report.sentences import bottleneck_sentence
from tests.support import drawn_forecast

AWKWARD = "Look <b>into</b> 'it' $HOME {} [x]"


@pytest.mark.slow
def test_on_a_phone_and_by_keyboard_the_page_agrees_with_the_command_that_it_shows(pmsd, desk, opened):
    desk.replace({"activity": {"Investigate": AWKWARD}}).drop(columns="team").to_csv("desk.csv", index=False)
    assert pmsd("run", "desk.csv", "--window", "1d", "--lake", "my lake")[0] == 0
    page, noise = opened(Path("my lake/desk/report/report.html").absolute(), viewport={"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    page.get_by_role("slider", name="Demand").focus()
    for key in ["PageUp", "ArrowRight", "ArrowRight", "Tab", "Tab", "Tab", "PageDown", *["Tab"] * 2, "ArrowLeft"]:
        page.keyboard.press(key)
    page.wait_for_function("() => document.querySelector('#sliders code').textContent.endsWith('=-1%')")
    command = shlex.split(page.locator("#sliders code").text_content())
    assert command[-5::2] == ["demand=+12%", f"people[{AWKWARD}]=-10%", f"duration[{AWKWARD}]=-1%"]
    status, out, err = pmsd(*command[1:], "--json")
    assert status == 0, err
    series = pd.read_csv(json.loads(out)["files"][1]).query("scenario == 'what if' and variable == 'cases_in_process'")
    assert series["difference"].iloc[-1] > 10
    for column, drawn in drawn_forecast(page).items():
        assert drawn == pytest.approx(series[column].tolist(), rel=0.01, abs=0.01), column

    def is_in_view(part):
        box = page.locator(part).bounding_box()
        return box["y"] >= 0 and box["y"] + box["height"] <= page.viewport_size["height"]

    page.get_by_role("button", name="Pin to compare").click()
    pinned = page.locator("output").text_content().partition("ends at ")[2].partition(",")[0]
    page.get_by_label("How full they are").fill("60")
    page.get_by_label("People today").fill("30")
    page.wait_for_function("() => document.querySelector('#sliders code').textContent.includes('--people 30')")
    assert "--utilisation 0.6" in page.locator("#sliders code").text_content()
    assert pinned in page.locator("#pinned li").text_content()
    assert pinned not in page.locator("output").text_content()
    assert "A" in page.locator("#forecast .legendtext").all_text_contents()
    for slider in page.get_by_role("slider").all():
        slider.focus()
        assert is_in_view("#forecast")
        assert is_in_view("#sliders output")
        assert slider.bounding_box()["y"] > page.locator("#sliders output").bounding_box()["y"]

    page.get_by_role("button", name="Reset").press("Enter")
    page.wait_for_function("() => !document.querySelector('#sliders code').textContent.includes('--scale')")
    assert page.locator("#sliders b b, #answer b").count() == 0
    assert AWKWARD in page.locator("main").text_content()
    before_methods = page.locator("main").inner_text().partition("Methods and checks")[0]
    assert not re.search(r"WAPE|Theil|role \d|holdout", before_methods)
    assert noise == []

    page.set_viewport_size({"width": 1366, "height": 768})
    page.evaluate("scrollTo(0, 0)")
    assert all(map(is_in_view, ["#answer", "#forecast", "#sliders output", "#sliders .levers"]))


@pytest.mark.parametrize(("effect", "words"), [(-5, "The bottleneck is Check"), (-1, "There is no bottleneck")])
def test_a_bottleneck_is_named_only_where_more_people_would_help(effect, words):
    levers = {
        "staff": "people",
        "staff[organisation=role 1]": "people[Open]",
        "staff[organisation=role 2]": "people[Check]",
    }
    ranked = pd.DataFrame({"lever": list(levers), "name": list(levers.values()), "backlog_higher": [effect, 0, effect]})
    assert bottleneck_sentence(ranked.assign(assumption=None), 100, has_chain=True).startswith(words)
