import pytest

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.in_memory import oracle_of
from pmsd_assets.logs.generator import SupportDesk, support_desk_log
from tests.support import assets, study

TEAMS = {"organisation_column": "team"}


@pytest.fixture(scope="package")
def known():
    log = support_desk_log(SupportDesk(weeks=26, tickets_a_day=40, front_staff=5, specialists=5, drift=0), seed=5)
    return assets(log, "forecast_equations", "capacity", variables=TEAMS, whatif={"forecast": True})


@pytest.fixture(scope="package")
def oracle_with(known):
    return lambda **whatif: oracle_of(study(variables=TEAMS, whatif=whatif), "1d", known)


@pytest.fixture(scope="package")
def steady(oracle_with):
    """One run on the mean arrivals, so that values can be worked out by hand."""
    return oracle_with(runs=1, input_method="mean")


@pytest.fixture(scope="package")
def ask(steady):
    return lambda oracle=steady, **scenario: oracle.answer(Scenario.model_validate({"name": "test", **scenario}))
