import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pmsd_assets.cli.main import main
from pmsd_assets.config.environment import set_up_process
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from tests.support import free_port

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
    if not (programs := sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Debian's postgresql is not installed")
    port, user = free_port(), {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, "postgres")

        def call(program, *arguments):
            command = [programs[-1].with_name(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, **user)

        call("initdb", "-U", "pmsd", "-A", "trust", "--no-sync")
        call("pg_ctl", "-w", "-o", f"-p {port} -h 127.0.0.1 -k {folder} -F", "start")
        url = f"postgresql://pmsd@127.0.0.1:{port}/postgres"
        monkeypatch.setenv("PMSD_POSTGRES_URL", url)
        yield url
        call("pg_ctl", "-m", "immediate", "stop")
