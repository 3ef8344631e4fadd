"""`pmsd ui`: Dagster's web server and daemon, and beside them a small server for the reports."""

import os
import re
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from pmsd_assets.cli.service import run_until_stopped
from pmsd_assets.config import environment
from pmsd_assets.defs.common.groups import main_line_path
from pmsd_assets.defs.runs.instance import instance_folder
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import REPORT_FILE, Lake

HOST = "127.0.0.1"


def serve(lake: Lake, port: int) -> int:
    lake.require_usable()
    _require_free(port)
    with report_server(lake) as reports:
        threading.Thread(target=reports.serve_forever, daemon=True).start()
        own = {
            "DAGSTER_HOME": str(instance_folder(lake.root)),
            environment.LAKE_VARIABLE: str(lake.root),
            environment.SAVED_STUDIES_VARIABLE: "1",
            environment.REPORTS_VARIABLE: f"http://{HOST}:{reports.server_port}",
        }
        workspace = Path("workspace.yaml")
        code = ["-w", str(workspace)] if workspace.exists() else ["-m", "pmsd_assets.defs.definitions"]
        command = [
            sys.executable,
            "-W",
            "ignore:Function `dev_command`",
            "-m",
            "dagster",
            "dev",
            *code,
            "-h",
            HOST,
            "-p",
            str(port),
            "--log-level",
            "warning",
        ]
        logger.info(f"starting the Dagster UI on http://{HOST}:{port}; stop it with Ctrl-C")
        for study in lake.saved_studies():
            logger.info(f"{study.parent.name} at a glance: http://{HOST}:{port}{main_line_path(study.parent.name)}")
        status = run_until_stopped(command, os.environ | own)
        reports.shutdown()
    return int(status > 0)


def report_server(lake: Lake) -> ThreadingHTTPServer:
    """A page may not link to a file, so each study's report is served at /<study>. Nothing else is."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # Another site's name that resolves to this machine must not get to read the reports.
            is_local = self.headers.get("Host", "").rpartition(":")[0] in (HOST, "localhost")
            study = re.fullmatch(r"/([A-Za-z0-9][\w-]*)", self.path)
            if not (is_local and study and (report := lake.folder(study[1], "report") / REPORT_FILE).exists()):
                self.send_error(404, "No report yet. Materialise the asset report, or use pmsd run")
                return
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write(report.read_bytes())

        def log_message(self, *_: object, **__: object) -> None:
            """Requests are no news."""

    return ThreadingHTTPServer((HOST, 0), Handler)


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"port {port}", f"cannot be used ({error})", "Choose another with --port.") from None
