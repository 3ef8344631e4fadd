import os

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.postgres import postgres_server, programs_folder
from pmsd_assets.cli.main import main
from pmsd_assets.config.environment import set_up_process
from pmsd_assets.process.generator import SupportDesk, support_desk_log

set_up_process()
settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def desk():
    """Twenty weeks of the generated support desk."""
    return support_desk_log(SupportDesk(weeks=20), seed=3)


@pytest.fixture
def pmsd(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder; gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    for variable in ("DAGSTER_HOME", "PMSD_LAKE", "PMSD_CONFIGS"):
        monkeypatch.delenv(variable, raising=False)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def postgres(monkeypatch):
    """A server of its own; gives its URL."""
    if not programs_folder():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Debian's postgresql is not installed")
    with postgres_server() as url:
        monkeypatch.setenv("PMSD_POSTGRES_URL", url)
        yield url
