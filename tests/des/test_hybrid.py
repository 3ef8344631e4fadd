import pytest

from pmsd_assets.config.study_files import load_study, with_settings
from pmsd_assets.defs.common.column_meanings import meaning_of
from pmsd_assets.defs.runs.direct import compute
from pmsd_assets.errors import InputError


@pytest.fixture(scope="module")
def run(request):
    paper = load_study(request.config.rootpath / "configs/examples/hybrid_training.yaml")
    known = compute(paper, "1d", "forecast_equations", "capacity", "des_model")

    def coupled(scenario=None, horizon="4w", asset="hybrid_kpis", **hybrid):
        des = paper.des.model_dump(exclude_defaults=True) | {"hybrid": {"scenario": "training", "runs": 3} | hybrid}
        own = {"scenarios": [{"name": "training"} | scenario]} if scenario is not None else {}
        found = compute(
            with_settings(paper, "test", des=des, whatif={"horizon": horizon}, **own), "1d", asset, known=known
        )
        kpis = found["hybrid_kpis"].table.pivot(index="period_start", columns=["run", "kpi"], values="mean")
        return kpis.reset_index(drop=True), found

    return coupled


def factors(found, parameter, of=None):
    rows = found["hybrid_interface"].table
    return rows.loc[(rows["parameter"] == parameter) & (rows["of"].fillna("") == (of or "")), "factor"].tolist()


@pytest.mark.slow
def test_training_lowers_service_time_and_rejections_after_a_delay(run):
    kpis, found = run(horizon="17w", asset="report")
    service = kpis["hybrid", "service_time"] / kpis["plain", "service_time"]
    assert len(kpis) == 17
    assert service[0] > 0.98 and service[4] > 0.93 and service[16] < 0.87
    assert kpis["hybrid", "rejected"][-3:].mean() < 0.3 * kpis["plain", "rejected"][-3:].mean()
    assert "Hybrid simulation: training" in found["report"].exports["report.html"]
    assert all(meaning_of(name, column) for name in found for column in found[name].table)


def test_with_no_external_factor_the_hybrid_run_is_the_plain_one(run):
    kpis, _ = run({})
    assert kpis["hybrid"].equals(kpis["plain"])
    # The queues are carried over.
    change = (kpis["hybrid", "accepted"] - kpis["hybrid", "finished"])[1:]
    assert kpis["hybrid", "backlog"].diff()[1:].tolist() == pytest.approx(change.tolist())


@pytest.mark.slow
def test_a_single_pass_applies_the_last_values_from_the_start(run):
    change = {"changes": {"variable": "staff[organisation=sales]", "step": 1, "at": "2w"}}
    assert factors(run(change)[1], "staff", "sales") == pytest.approx([1, 1, 1.5, 1.5], abs=0.01)
    assert factors(run(change, mode="single_pass")[1], "staff", "sales") == pytest.approx([1.5] * 4, abs=0.01)


def test_the_detailed_model_s_backlog_feeds_back_and_units_are_converted(run):
    own = {"variables": {"minutes": "19", "wanted": "42", "seen": "lag(cases_in_process, 1) / 10"}}
    links = [
        {"variable": "minutes", "parameter": "duration", "of": "support", "unit": "min"},
        {"variable": "wanted", "parameter": "arrivals", "unit": "per_day"},
        {"variable": "seen", "parameter": "staff", "of": "sales", "unit": "factor"},
    ]
    kpis, found = run(own, "1w", interface=links, period="1d")
    assert factors(found, "duration", "Support a customer") == pytest.approx([0.5] * 5)
    assert factors(found, "arrivals") == pytest.approx([0.5] * 5)
    assert factors(found, "staff", "sales")[1:] == pytest.approx((kpis["hybrid", "backlog"][:-1] / 10).tolist())
    with pytest.raises(InputError, match="Did you mean 'minutes'"):
        run(own, interface=[links[0] | {"variable": "minuts"}])
