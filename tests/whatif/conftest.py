import pytest

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.direct import runner_of
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from tests.support import assets, study

TEAMS = {"organisation_column": "team"}


@pytest.fixture(scope="package")
def known():
    log = support_desk_log(SupportDesk(weeks=26, tickets_a_day=40, front_staff=5, specialists=5, drift=0), seed=5)
    return assets(log, "forecast_equations", "replays", variables=TEAMS, whatif={"forecast": True})


@pytest.fixture(scope="package")
def runner_with(known):
    def runner(**whatif):
        kept = {
            name: asset for name, asset in known.items() if name != "forecast_equations" or "capacity" not in whatif
        }
        return runner_of(study(variables=TEAMS, whatif=whatif), "1d", kept)

    return runner


@pytest.fixture(scope="package")
def steady(runner_with):
    """One run on the mean arrivals, so that values can be worked out by hand."""
    return runner_with(runs=1, input_method="mean")


@pytest.fixture(scope="package")
def ask(steady):
    return lambda runner=steady, **scenario: runner.answer(Scenario.model_validate({"name": "test", **scenario}))
