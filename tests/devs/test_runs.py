from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.devs import STUDIES
from benchmarks.real_logs import study_of
from pmsd_assets.defs.runs.direct import compute
from pmsd_assets.process.pm4py_loader import import_pm4py
from tests.support import assets, log_of_traces, needs_real_logs, table


def mined(traces, name, hours=None, **devs):
    return table(log_of_traces(traces, hours), name, devs=devs)


def mainstream(traces, hours=None, **devs):
    return "".join(mined(traces, "devs_trace", hours, **devs)["activity"].dropna())


def variants(log):
    return log.sort_values("end", kind="stable").groupby("case")["activity"].agg("".join).value_counts(normalize=True)


def test_possibilities_follow_equation_4_8():
    model = mined(["abc"] * 7 + ["abac"] * 2 + ["acc"], "devs_model")
    states = mined(["abc"] * 7 + ["abac"] * 2 + ["acc"], "devs_states").explode("activities")
    model["after"] = model["source"].map(states.set_index("state")["activities"])
    found = model.set_index(["after", "activity"])["possibility"]
    assert [found[pair] for pair in (("a", "b"), ("b", "a"), ("b", "c"), ("c", "c"))] == [7 / 12, 7 / 12, 7 / 8, 1 / 2]


@pytest.mark.parametrize(("hours", "merged"), [(1.5, True), (5, False)])
def test_states_with_the_same_future_merge_if_their_durations_are_alike(hours, merged):
    states = mined(["abd", "acd"], "devs_states", {"c": hours})
    assert (["b", "c"] in states["activities"].tolist()) == merged


def test_the_mainstream_times_each_stage():
    trace = mined(["abc"] * 5 + ["ac"], "devs_trace", {"a": 2, "b": 3, "c": 4})
    assert trace["time"].tolist() == [0, 2, 5, 9]
    assert trace["activity"].tolist()[:3] == ["a", "b", "c"]


def test_the_mainstream_is_bounded_on_a_cycle():
    traces = ["a" + "b" * 20 + "c"] * 3
    assert (mainstream(traces), mainstream(traces, max_repeats=3)) == ("abbc", "abbbbc")


def test_the_commonest_path_can_differ_from_the_most_possible():
    traces = ["abc"] * 10 + ["acb"] * 9 + ["abd"] * 3
    assert (mainstream(traces), mainstream(traces, mainstream="frequency")[:3]) == ("ab", "abc")


def test_the_mainstream_does_not_take_the_rare_way_back():
    """From b, the way back to a has the possibility 18/21, and the way to c only 2/3."""
    hours = {name: 3.0**power / 1e4 for power, name in enumerate("cdefghijklmnopqrst")}
    traces = ["abc"] * 2 + [f"ab{last}" for last in "defghijklmnopqrst"] + ["ba"]
    assert mainstream(traces, hours) == "abc"


def test_memory_follows_equation_6_6():
    """After x and m, p has 2/3 now and in memory. q has 6/7 now and 0 in memory: 0.686 under L, 0.171 under H."""
    traces = ["xmp"] * 2 + [f"{first}mq" for first in "abcdef"]
    hours = {name: 3.0**power / 27 for power, name in enumerate("abcdefxpq")}
    assert mainstream(traces, hours=hours) == "xmq"
    for condition, path in {"L": "xmq", "H": "xmp"}.items():
        trace = mined(traces, "devs_trace", hours, prediction={"depth": 2, "condition": condition})
        assert "".join(trace["activity"].dropna()) == path
    assert trace["possibility"].iloc[2] == pytest.approx(2 / 3)


def test_approximation_leaves_out_rare_cases_and_weak_transitions():
    traces, hours = ["ab"] * 17 + ["ac"] * 2 + ["ad"], {"c": 3, "d": 9}
    for approximation, kept in (({"reduction_rate": 0.05}, "abc"), ({"threshold": 0.7}, "ab"), ({}, "abcd")):
        assert set(mined(traces, "devs_model", hours, approximation=approximation)["activity"].dropna()) == set(kept)
    rows = mined(traces, "devs_validation", hours, approximation={"threshold": 0.7}).set_index("model")
    assert rows.loc[["as mined", "approximated"], "transitions"].tolist() == [4, 2]
    assert rows.loc["as mined", "followed_by"] == 17 / 20


def test_sampled_cases_have_the_logs_shares_and_follow_the_seed():
    traces = ["abd"] * 30 + ["acd"] * 10
    log = mined(traces, "devs_log")
    assert variants(log).to_dict() == pytest.approx({"abd": 0.75, "acd": 0.25}, abs=0.03)
    assert set(log["end"] - log["start"]) == {pd.Timedelta(hours=1)}
    assert log.equals(mined(traces, "devs_log"))
    assert not log.equals(mined(traces, "devs_log", seed=1))


@given(st.lists(st.text("abc", min_size=1, max_size=4), min_size=1, max_size=5))
def test_with_the_whole_past_as_state_only_the_logs_traces_are_sampled(traces):
    log = mined(traces, "devs_log", states={"view": "sequence", "horizon": 0}, group_size=1, cases=20)
    assert set(variants(log).index) <= set(traces)


def test_a_document_that_shares_cases_is_started_by_the_event_before_it():
    documents = [{"name": "first", "activities": ["a", "b"]}, {"name": "second", "activities": ["x", "y"]}]
    traces = ["abxy"] * 30 + ["ab"] * 10
    started = mined(traces, "devs_trace", documents=documents).query("kind == 'external'")
    assert started[["time", "activity", "input", "sender"]].to_numpy().tolist() == [[2, "x", "b", "first"]]
    log = mined(traces, "devs_log", documents=documents)
    assert variants(log).to_dict() == pytest.approx({"abxy": 0.75, "ab": 0.25}, abs=0.03)


OFFERS = [{"name": "application", "activities": list("abcd")}, {"name": "offer", "activities": list("xyz")}]


def test_an_event_that_governs_another_document_s_step_couples_them():
    """The application ends in c if its offer ends in y, and in d after z."""
    traces = ["axbyc"] * 12 + ["axbzd"] * 8 + ["ad"] * 30
    found = assets(log_of_traces(traces), "devs_validation", devs={"documents": OFFERS})
    coupled = found["devs_couplings"].table.query("kind == 'internal'")
    assert {("y", "application"), ("z", "application"), ("a", "offer")} <= set(
        zip(coupled["value"], coupled["receiver"], strict=True)
    )
    chances = found["devs_model"].table.set_index("input")["chance"]
    assert (chances["a"], chances["y"]) == (20 / 50, 1)
    together = found["devs_validation"].table.set_index(["model", "document"]).loc["as mined", "(all)"]
    assert ("".join(together["mainstream"]), together["taken_by"]) == ("axbyc", 12 / 50)
    assert variants(mined(traces, "devs_log", documents=OFFERS)).to_dict() == {"ad": 0.6, "axbyc": 0.24, "axbzd": 0.16}


@settings(max_examples=10)
@given(st.lists(st.text("abxy", max_size=5), min_size=1, max_size=5), st.sampled_from([0, 0.3]))
def test_the_joint_mainstream_is_a_path_that_a_case_takes(tails, rate):
    traces = [f"a{tail}" for tail in tails] + ["abxy"] * 5
    documents = [{"name": "one", "activities": ["a", "b"]}, {"name": "other", "activities": ["x", "y"]}]
    assert mainstream(traces, documents=documents, approximation={"reduction_rate": rate}) in traces


def timed_log(cases):
    """Each case is a list of an activity, and the hours at which it starts and ends."""
    rows = [
        (f"c{number}", name, *(pd.Timestamp("2025-01-01") + pd.Timedelta(hours=100 * number + at) for at in hours))
        for number, case in enumerate(cases)
        for name, *hours in case
    ]
    return pd.DataFrame(rows, columns=["case", "activity", "start", "end"])


def hours_in_process(log):
    cases = log.groupby("case").agg(start=("start", "min"), end=("end", "max"))
    return (cases["end"] - cases["start"]) / pd.Timedelta(hours=1)


def test_sampled_cases_keep_a_deadline_and_overlapping_work():
    """b comes while a is under way. Whenever that ends, c closes the case 48 hours after it began."""
    log = table(
        timed_log([[("a", 0, end), ("b", 1, 2), ("c", 48, 48)] for end in (4, 20, 40)] * 12), "devs_log", devs={}
    )
    assert set(hours_in_process(log)) == {48}
    a, b = (log[log["activity"] == name].set_index("case") for name in "ab")
    assert set((a["end"] - a["start"]) / pd.Timedelta(hours=1)) == {4, 20, 40}
    assert set(b["start"] - a["start"]) == {pd.Timedelta(hours=1)}


def test_held_out_cases_are_not_mined():
    log = timed_log([[("a", 0, 2)]] * 30 + [[("b", 0, 7)]] * 10)
    row = table(log, "devs_validation", devs={}).iloc[0]
    assert row["cycle_time"] == 0
    assert row.filter(regex="held_out|training").tolist() == [1, 5, 1, 5]


def test_documents_with_cases_of_their_own_are_validated_each_alone():
    documents = [{"name": "one", "activities": ["a", "b"]}, {"name": "other", "activities": ["x"]}]
    rows = mined(["ab", "x"] * 3, "devs_validation", documents=documents, cases=20).query("model == 'as mined'")
    assert rows[["document", "3-gram", "cycle_time"]].to_numpy().tolist() == [["one", 0, 0], ["other", 0, 0]]


def test_names_stay_text_in_the_exports(tmp_path):
    name = '<b>"A" & \\N</b>'
    devs = {"documents": [{"name": "../<i>"}], "cases": 3}
    found = assets(log_of_traces([[name, "b"]] * 3), "devs_log", devs=devs)
    for asset in ("devs_events", "devs_log"):
        ((file, text),) = found[asset].exports.items()
        assert Path(file).name == file
        (tmp_path / file).write_text(text)
        assert set(import_pm4py().read_xes(str(tmp_path / file))["concept:name"]) == {name, "b"}
    assert not any("<b>" in svg or "<i>" in svg for svg in found["devs_model"].exports.values())


@pytest.mark.slow
def test_the_toy_study_runs_to_a_report_with_typed_tables(pmsd, tmp_path):
    status, _, errors = pmsd("run", Path(__file__).parents[2] / "configs/examples/eshop_devs.yaml", "--lake", tmp_path)
    assert status == 0, errors
    assert "The mainstream path" in (tmp_path / "eshop_devs/report/report.html").read_text()
    for file in (tmp_path / "eshop_devs").glob("devs_*/data.parquet"):
        assert "null" not in [str(getattr(own, "value_type", own)) for own in pq.read_schema(file).types], file


@needs_real_logs
@pytest.mark.parametrize(
    ("file", "first", "events"), [("bpic2012.xes.gz", "A_SUBMITTED", 13087), ("sepsis.xes.gz", "ER Registration", 995)]
)
@pytest.mark.slow
def test_real_logs_are_mined(file, first, events):
    found = compute(study_of(file, devs=STUDIES[file]), "1d", "devs_trace")
    trace, model = found["devs_trace"].table, found["devs_model"].table
    assert trace["activity"].iloc[0] == first
    assert set(trace["document"]) == set(model["document"])
    assert model.loc[(model["source"] == "S0") & (model["activity"] == first), "frequency"].tolist() == [events]
    assert model.loc[model["kind"] != "ending", "frequency"].sum() == len(found["devs_events"].table)
