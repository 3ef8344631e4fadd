import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection

import pytest

from tests.support import wait_until


def asset_keys(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        query = json.dumps({"query": "{assetNodes{assetKey{path}}}"})
        connection.request("POST", "/graphql", query, {"Content-Type": "application/json"})
        return [node["assetKey"]["path"] for node in json.load(connection.getresponse())["data"]["assetNodes"]]
    except OSError:
        return []
    finally:
        connection.close()


@pytest.mark.slow
def test_a_ui_in_the_background_shows_the_studies_and_stops_when_killed(tmp_path):
    (tmp_path / "desk.yaml").write_text("name: desk\nlog: {path: drops}")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    environment = {name: value for name, value in os.environ.items() if name not in ("DAGSTER_HOME", "PMSD_LAKE")}
    # As a shell starts a background job.
    command = ["sh", "-c", 'trap "" INT; exec "$@"', "sh", sys.executable, "-m", "pmsd_assets", "ui", f"--port={port}"]
    with (tmp_path / "ui.log").open("w") as log:
        environment["PMSD_CONFIGS"] = str(tmp_path)
        ui = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=log, stderr=log, start_new_session=True)
    try:
        wait_until(lambda: ["desk", "sd_log"] in asset_keys(port), tmp_path / "ui.log")
        ui.terminate()
        assert ui.wait(90) == 0
        assert asset_keys(port) == []
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(ui.pid, signal.SIGKILL)
