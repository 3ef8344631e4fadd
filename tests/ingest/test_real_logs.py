import pandas as pd
import pytest

from benchmarks.real_logs import FOLDER, study_of
from pmsd_assets.config.study_files import load_study, study_of_log
from pmsd_assets.config.window import Window
from tests.support import needs_real_logs, read_sd_log

pytestmark = needs_real_logs
DAY = Window.parse("1d")


@pytest.mark.parametrize(
    ("file", "cases"),
    [
        ("bpic2017_w.csv.gz", 30_276),
        ("bpic2012_w.csv.gz", 8_616),
        ("bpic2012.xes.gz", 13_087),
        ("sepsis.xes.gz", 1_050),
        ("production.xes.gz", 225),
        ("receipt.csv", 1_434),
    ],
)
def test_every_case_arrives_and_finishes(file, cases):
    sd_log = read_sd_log(study_of(file), DAY)
    # Three of its tasks were started in the last hour of the log, and have no end.
    running = 3 if file == "bpic2012.xes.gz" else 0
    assert (sd_log["arrival_rate"].sum(), sd_log["finish_rate"].sum()) == (cases, cases - running)


def test_the_first_days_of_bpic2017():
    head = read_sd_log(study_of("bpic2017_w.csv.gz"), DAY).head(4)
    assert head["arrival_rate"].tolist() == [40, 0, 136, 82]
    assert head["finish_rate"].tolist() == [0, 0, 2, 3]
    assert head["cases_in_process"].tolist() == [40, 40, 174, 253]
    assert head["active"].tolist() == [True, False, True, True]


def test_sepsis_loses_no_steps():
    assert read_sd_log(study_of("sepsis.xes.gz"), Window.parse("1h"))["active"].all()


def test_the_example_keeps_the_work_items_of_bpic2012(request):
    example = load_study(request.config.rootpath / "configs/examples/bpic2012_work_items.yaml")
    log = example.log.model_copy(update={"path": str(FOLDER / "bpic2012.xes.gz")})
    assert read_sd_log(example.model_copy(update={"log": log}), DAY)["arrival_rate"].sum() == 9_658


def test_hadoop_s_tickets():
    sd_log = read_sd_log(study_of_log(FOLDER / "hadoop_jira.csv"), DAY)
    assert (sd_log["arrival_rate"].sum(), sd_log["cases_in_process"].iloc[-1]) == (2_503, 770)


def test_every_made_up_export_gives_its_right_values():
    for right in pd.read_csv(FOLDER.parent / "exports/expected.csv").itertuples():
        sd_log = read_sd_log(study_of_log(FOLDER.parent / "exports" / right.file), DAY)
        finished = sd_log["finish_rate"]
        hours, service = (
            (sd_log[name] * finished).sum() / finished.sum() for name in ("avg_time_in_process", "avg_service_time")
        )
        found = str(sd_log["step_start"][0].date()), sd_log["arrival_rate"].sum(), finished.sum(), round(hours, 2)
        assert found == (right.first_day, right.arrived, right.finished, right.mean_hours_in_process), right.file
        assert pd.isna(right.mean_service_hours) or round(service, 2) == right.mean_service_hours, right.file
