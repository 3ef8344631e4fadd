import pytest

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.in_memory import runner_of
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from tests.support import assets, study

TEAMS = {"organisation_column": "team"}


@pytest.fixture(scope="package")
def known():
    log = support_desk_log(SupportDesk(weeks=26, tickets_a_day=40, front_staff=5, specialists=5, drift=0), seed=5)
    return assets(log, "forecast_equations", "capacity", variables=TEAMS, whatif={"forecast": True})


@pytest.fixture(scope="package")
def runner_with(known):
    return lambda **whatif: runner_of(study(variables=TEAMS, whatif=whatif), "1d", known)


@pytest.fixture(scope="package")
def steady(runner_with):
    """One run on the mean arrivals, so that values can be worked out by hand."""
    return runner_with(runs=1, input_method="mean")


@pytest.fixture(scope="package")
def ask(steady):
    return lambda runner=steady, **scenario: runner.answer(Scenario.model_validate({"name": "test", **scenario}))
