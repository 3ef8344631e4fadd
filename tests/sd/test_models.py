import re
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest

from pmsd_assets.equations.equation import from_table
from pmsd_assets.equations.history import History
from pmsd_assets.report.diagram_words import Words
from pmsd_assets.report.diagrams import cld_svg
from pmsd_assets.sd.identifiers import model_names
from pmsd_assets.sd.simulation import runs_in_the_engine, translated
from tests.sd.files import in_simlin
from tests.support import assets

AWKWARD = {"Triage": 'Tri|age ~ "x" \\ {y}\n<b>&', "Investigate": "調査 [1]", "Close": '"""; print(1) #'}
RULES = {
    "labels": {"avg_service_time": "stock", "process_active_time": "stock", "unique_resources": "flow"},
    "force": [{"source": "avg_service_time", "target": "process_active_time", "lag": 1, "material": True}],
    "equations": {
        "avg_waiting_time": "if(lag(finish_rate, 3) > 20, 2 ^ -1 ^ 2, -3) * -sqrt(lag(cases_in_process, 3)) + 40"
        " + lookup(cases_in_process - unique_resources, (0, 1), (90, 9)) / exp(ln(abs(-2) + lag(avg_waiting_time, 2)))"
    },
}


@pytest.fixture(scope="module")
def models(desk):
    settings = {"process": {}, "rules": RULES, "activity": {"level": "activity"}}
    log = desk.assign(activity=desk["activity"].replace(AWKWARD))
    return {
        name: assets(log, "validation_report" if name == "activity" else "simulation", model=model)
        for name, model in settings.items()
    }


@pytest.fixture(params=["process", "rules", "activity"])
def found(models, request):
    return models[request.param]


def simulated(found, split):
    rows = found["simulation"].table.query("split == @split")
    return rows.pivot(index="step_start", columns="variable", values="simulated")


@pytest.mark.parametrize("suffix", [".mdl", ".xmile"])
def test_each_file_alone_reproduces_the_stored_simulation(found, suffix):
    stored, names = simulated(found, "holdout"), found["sfd"].table.set_index("reports")["model_name"]
    with translated(found["sfd"].exports[f"model{suffix}"], suffix) as model:
        result = model.run()
    for variable in stored:
        assert result[names[variable]].tolist() == pytest.approx(stored[variable].tolist(), abs=1e-8)
    assert result["cases_in_process"].tolist()[1:] == pytest.approx(stored["cases_in_process"].tolist()[:-1])


def test_pysd_agrees_with_the_simulator_that_chose_the_model(found):
    history = History.of(found["model_table"].table, found["cohorts"].table)
    for split, own in runs_in_the_engine(
        from_table(found["fitted_equations"].table), found["sfd"].table, history
    ).items():
        assert set(own) == set(simulated(found, split))
        for variable, values in simulated(found, split).items():
            assert values.tolist() == pytest.approx(own[variable].tolist(), abs=1e-8)


def test_the_holdout_starts_from_the_real_stock_and_balances(found):
    steps, holdout = found["model_table"].table, simulated(found, "holdout")
    start = steps.loc[steps["split"] == "train", "cases_in_process"].iloc[-1]
    expected = start + (holdout["arrival_rate"] - holdout["finish_rate"]).cumsum()
    assert holdout["cases_in_process"].tolist() == pytest.approx(expected.tolist())
    assert {"unique_resources", "avg_time_in_process"} <= set(holdout)


@pytest.mark.parametrize("suffix", [".mdl", ".xmile"])
def test_simlin_has_no_objection_and_gives_the_stored_simulation(found, suffix, tmp_path):
    stored, names = simulated(found, "holdout"), found["sfd"].table.set_index("reports")["model_name"]
    result = in_simlin(found["sfd"].exports[f"model{suffix}"], tmp_path / f"model{suffix}")
    for variable in stored:
        assert result[names[variable]].tolist() == pytest.approx(stored[variable].tolist(), abs=1e-8)


def test_the_sketch_defines_every_element_once_and_joins_only_what_exists(found):
    defined = []
    for view in found["sfd"].exports["model.mdl"].split("\n*")[1:]:
        lines = [line.split(",") for line in view.splitlines() if line[0].isdigit()]
        words = [line for line in lines if line[0] == "10"]
        defined += [line[2].replace(" ", "_") for line in words if line[8] == "3"]
        assert len({(line[3], line[4]) for line in words}) == len(words)
        symbols = {line[1] for line in lines if line[0] != "1"}
        assert all({line[2], line[3]} <= symbols for line in lines if line[0] == "1")
    assert sorted(defined) == sorted(found["sfd"].table["model_name"])


def test_each_view_fits_a_page_and_has_what_the_standard_requires(found):
    root = ElementTree.fromstring(found["sfd"].exports["model.xmile"])
    views = root.findall(".//{*}view")
    paging = {"width", "height", "page_width", "page_height", "page_sequence", "page_orientation", "show_pages"}
    for view in views:
        assert paging | {"home_page", "home_view"} <= set(view.attrib)
        for axis, size in (("x", "page_width"), ("y", "page_height")):
            assert all(0 <= float(tag.get(axis, 0)) <= float(view.get(size)) for tag in view.iter())
        names = [re.sub(r" |\\n", "_", tag.get("name")) for tag in view if tag.get("name")]
        assert len(set(names)) == len(names)
        assert {tag.text for tag in view.findall("{*}connector/{*}to")} <= set(names)
        for pipe in view.findall("{*}flow/{*}pts"):
            assert all(a.get("x") == b.get("x") or a.get("y") == b.get("y") for a, b in pairwise(pipe))
    uids = [tag.get("uid") for view in views for tag in view if tag.get("uid")]
    assert len(set(uids)) == len(uids)
    across = {tag.get("name"): float(tag.get("x")) for tag in views[0] if tag.get("name")}
    assert across["arrival rate"] < across["cases in process"] < across["finish rate"]
    assert all(variable.find("{*}doc").text for variable in root.find(".//{*}variables"))


def test_variables_are_labelled_and_flows_meet_their_stocks(models):
    sfd = models["process"]["sfd"].table.set_index("name").astype(object).fillna("")
    columns = ["kind", "from_stock", "to_stock", "unit"]
    assert sfd.loc["arrival_rate", columns].tolist() == ["input", "", "cases_in_process", "cases/step"]
    assert sfd.loc["finish_rate", columns].tolist() == ["flow", "cases_in_process", "", "cases/step"]
    assert sfd.loc["cases_in_process", columns].tolist() == ["stock", "", "", "cases"]
    assert sfd.loc["avg_service_time", columns].tolist() == ["auxiliary", "", "", "hours"]


def test_links_into_a_stock_get_the_flows_of_table_4(models):
    sfd = models["rules"]["sfd"].table.astype(object).fillna("")
    assert sorted(sfd.loc[sfd["inserted"] != "", ["inserted", "from_stock", "to_stock"]].to_numpy().tolist()) == [
        ["insF", "", "avg_service_time"],
        ["insF", "", "process_active_time"],
        ["insM", "avg_service_time", "process_active_time"],
    ]
    assert "lag_3(finish_rate)" in set(sfd.loc[sfd["kind"] == "delay", "name"])
    with translated(models["rules"]["sfd"].exports["model.mdl"]) as model:
        result = model.run()
    for stock in ("avg_service_time", "process_active_time"):
        assert result[stock].tolist()[1:] == pytest.approx(result[f"at_end_{stock}"].tolist()[:-1])


def test_the_parts_stocks_are_joined_by_hand_overs_and_add_up(models):
    holdout, sfd = simulated(models["activity"], "holdout"), models["activity"]["sfd"].table
    parts = holdout.filter(like="cases_in_process[")
    assert parts.shape[1] == 4
    assert parts.min(axis=None) >= 0
    assert parts.sum(axis="columns").tolist() == pytest.approx(holdout["cases_in_process"].tolist())
    handovers = sfd[sfd["name"].str.startswith("handover")]
    assert len(handovers) == 4
    assert handovers["from_stock"].isin(parts.columns).all() and handovers["to_stock"].isin(parts.columns).all()
    report = models["activity"]["validation_report"].table.set_index("variable")
    assert report.loc[f"cases_in_process[activity={AWKWARD['Close']}]", "wape"] < 0.2
    assert models["activity"]["extreme_conditions"].table["passed"].all()


def test_names_stay_text_in_the_diagrams(models):
    links = models["activity"]["cld"].table
    loops = models["activity"]["feedback_loops"].table
    few = [cld_svg(links[links["target"].str.contains(name, regex=False)], loops, Words()) for name in AWKWARD.values()]
    for svgs in (few, [models["activity"]["sfd"].exports["sfd.svg"]]):
        root = ElementTree.Element("all")
        root.extend(map(ElementTree.fromstring, svgs))
        text = re.sub(r"\s", "", "".join(root.itertext()))
        assert all(re.sub(r"\s", "", name) in text for name in AWKWARD.values())


def test_the_cld_file_has_a_signed_arrow_for_every_link(models):
    cld = models["process"]["cld"]
    arrows = [line.split(",") for line in cld.exports["cld.mdl"].splitlines() if line.startswith("1,")]
    signs = cld.table.query("source != target")["sign"]
    assert [chr(int(arrow[6])) for arrow in arrows] == signs.tolist()
    assert "cases_in_process=\n\tA FUNCTION OF(arrival_rate, finish_rate)" in cld.exports["cld.mdl"]


def test_model_names_are_plain_and_distinct():
    names = model_names(["a b", "a_b", "A-B", "Time", "9", "notes", "日本", "中国"])
    assert names["a_b"] == "a_b"
    assert len(set(names.values()) - {"time", "notes"}) == 8
    assert np.all([re.fullmatch(r"[a-z][a-z0-9_]*", name) for name in names.values()])


def test_the_top_view_is_small_and_in_the_process_s_words(models):
    root = ElementTree.fromstring(models["process"]["sfd"].exports["sfd.svg"])
    nodes = [" ".join("".join(group.itertext()).split()) for group in root.iter() if group.get("class") == "node"]
    assert len(nodes) <= 25
    assert not any("_" in text for text in nodes)
    for words in ("people", "arrivals", "waiting for staff", "other waiting, by age", "backlog", "waiting time"):
        assert any(text.startswith(words) for text in nodes), words


def test_the_cld_has_the_queue_that_runs_with_its_staff_and_its_loop(models):
    cld, loops = models["process"]["cld"].table, models["process"]["feedback_loops"].table
    signs = {(link.source.split("[")[0], link.target.split("[")[0]): link.sign for link in cld.itertuples()}
    path = ("staff", "work_capacity"), ("work_capacity", "starting_work"), ("starting_work", "queue")
    assert [signs[link] for link in path] == ["+", "+", "-"]
    kinds = {tuple(name.split("[")[0] for name in loop.variables): loop.polarity for loop in loops.itertuples()}
    assert kinds["queue", "starting_work"] == kinds["cases_in_process", "finish_rate"] == "balancing"
