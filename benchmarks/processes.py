"""Time and memory of whole processes, of this code or of an earlier commit."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_SAMPLING_SECONDS = 0.25


@contextmanager
def package_at(commit: str) -> Iterator[str]:
    """A folder with that commit's package, from git. It runs on today's libraries."""
    archive = subprocess.check_output(["git", "archive", commit, "pmsd_assets"], cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        yield folder


def command(
    *arguments: str, folder: str | None = None, code: str | None = None, **variables: str
) -> tuple[float, float]:
    """As `process`, of one pmsd command; with `code`, of the package in that folder."""
    variables |= {"PYTHONPATH": code} if code else {}
    return process([sys.executable, "-m", "pmsd_assets", *arguments], folder, **variables)


def process(words: list[str], folder: str | None = None, **variables: str) -> tuple[float, float]:
    """Seconds, and the peak gigabytes of the process and its children together. By default in an empty folder."""
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile() as said:
        began, peak = time.perf_counter(), 0
        running = subprocess.Popen(words, cwd=folder or empty, env=os.environ | variables, stdout=said, stderr=said)
        while running.poll() is None:
            with suppress(psutil.Error, subprocess.TimeoutExpired):
                own = psutil.Process(running.pid)
                peak = max(peak, sum(member.memory_info().rss for member in (own, *own.children(recursive=True))))
                running.wait(_SAMPLING_SECONDS)
        if running.returncode:
            said.seek(0)
            raise RuntimeError(f"{' '.join(words)} failed: {said.read()[-2000:].decode(errors='replace')}")
        return time.perf_counter() - began, peak / 1e9
