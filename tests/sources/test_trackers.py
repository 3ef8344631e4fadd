"""Jira and GitHub, against the local servers of `servers.py`."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import pytest

import pmsd_assets
from pmsd_assets.sources import web
from tests.sources.servers import BROKEN, EMAIL, FREE_TEXT, TOKEN, GitHub, Issue, Jira, Tracker, desk, serving

KINDS = ["cloud", "data_center", "github"]


@pytest.fixture
def waits(monkeypatch):
    seconds = []
    monkeypatch.setattr(web, "time", SimpleNamespace(time=time.time, sleep=seconds.append))
    return seconds


@pytest.fixture
def tracker_of(pmsd, monkeypatch, waits):
    """Starts a server with 330 issues, and writes s.yaml for it."""
    for name, value in {"TOKEN": TOKEN, "EMAIL": EMAIL, "NO_PROXY": "127.0.0.1"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("GITHUB_TOKEN", raising=False)

    def started(kind, issues=None, **keys):
        issues = desk(330) if issues is None else issues
        server = servers.enter_context(serving(GitHub(issues) if kind == "github" else Jira(issues, kind == "cloud")))
        source = {"kind": "jira", "query": "project = OPS order by rank"}
        if kind == "github":
            source = {"kind": "github", "repository": "acme/app"}
        source |= {"url": server.url, "token_env": "TOKEN"} | ({"user_env": "EMAIL"} if kind == "cloud" else {})
        study = {"name": "s", "log": {"source": source | keys}, "windows": "1w", "whatif": {"runs": 9}}
        Path("s.yaml").write_text(json.dumps(study))
        return server

    with ExitStack() as servers:
        yield started


def truth(server):
    return len(server.issues), sum(not issue.closed for issue in server.issues)


def drop():
    (file,) = Path("data_lake/s/drops").iterdir()
    return file.read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_everything_comes_once_and_then_only_what_changed(tracker_of, counts, pmsd, files_holding, kind):
    server = tracker_of(kind)
    assert counts() == truth(server)
    assert files_holding(FREE_TEXT, EMAIL, TOKEN) == []
    assert {(method, path) for method, path, *_ in server.requests if method != "GET"} <= {
        ("POST", "/rest/api/3/changelog/bulkfetch")
    }

    server.issues[4].move("Done")
    server.issues[14].move("Im Betrieb")
    server.issues[0].move("In Progress")
    server.issues.append(Issue(331, datetime.now(UTC).replace(microsecond=0)))
    server.served = 0
    assert counts() == truth(server)
    assert server.served == 4

    # A deleted issue goes only when everything is fetched; and that gives what fetching the changes gave.
    by_changes = drop()
    assert pmsd("run", "s.yaml", "--refresh", "--select", "raw_log")[0] == 0
    assert drop() == by_changes
    del server.issues[9]
    assert counts()[0] == 331
    note = Path("data_lake/s/.state/source.json")
    note.write_text(json.dumps(json.loads(note.read_text()) | {"whole_at": time.time() - 8 * 86400}))
    assert counts() == truth(server)


@pytest.mark.parametrize("kind", ["cloud", "data_center"])
def test_jira_gives_every_change_of_status_at_its_time_and_the_fields_as_columns(tracker_of, kind):
    server = tracker_of(kind, desk(60), fields={"Team": "customfield_1"})
    events = pmsd_assets.read_log("s.yaml").events
    for issue in server.issues:
        own = events[events["case"] == f"OPS-{issue.number}"]
        assert list(zip(own["start"], own["activity"], strict=True)) == [(issue.created, "To Do"), *issue.changes]
    third = events[events["case"] == "OPS-3"]
    assert len(third) == 53
    assert third.iloc[0][["Priority", "Parent", "Labels", "Team"]].tolist() == ["High", "EPIC-0", "a, b", "Blue"]
    assert not any("summary" in address for _, _, address, _ in server.requests)


@pytest.mark.parametrize("kind", KINDS)
def test_what_happens_during_a_fetch_loses_and_doubles_nothing(tracker_of, counts, kind):
    server = tracker_of(kind)
    gone = server.issues[10:22]

    def meanwhile(page):
        if page == 2:
            server.issues[4].move("Done")
            server.issues[299].move("Done")
            del server.issues[10:22]
            server.issues.append(Issue(331, datetime.now(UTC).replace(microsecond=0)))

    server.before = meanwhile
    found = counts()
    server.issues += gone
    assert found == truth(server)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "fault", [BROKEN, (502, {}, b"Bad Gateway"), (200, {}, b""), (200, {}, {}), (200, {}, b"<html>Sign in</html>")]
)
def test_a_fetch_that_breaks_off_is_no_log_and_the_next_goes_on(tracker_of, counts, pmsd, kind, fault):
    server = tracker_of(kind)
    server.before = lambda page: fault if page >= 3 else None
    status, out, err = pmsd("check", "s.yaml")
    assert (status, out, server.url in err, "next run goes on" in err) == (2, "", True, True), err
    assert not Path("data_lake/s/drops").exists()
    server.before = lambda page: None
    server.served = 0
    assert counts() == truth(server)
    assert server.served < 300

    good = drop()
    server.issues[4].move("Done")
    server.pages = 0
    server.before = lambda page: fault if page >= 2 else None
    assert pmsd("run", "s.yaml", "--refresh", "--select", "raw_log")[0] == 2
    assert drop() == good


@pytest.mark.slow
def test_a_fetch_that_is_killed_goes_on(tracker_of, counts):
    server = tracker_of("cloud")
    reached = Event()
    killed = Event()
    server.before = lambda page: page == 5 and (reached.set() or killed.wait(60)) and BROKEN
    with subprocess.Popen([sys.executable, "-m", "pmsd_assets", "check", "s.yaml"], env=os.environ) as command:
        assert reached.wait(60)
        command.kill()
    killed.set()
    server.served = 0
    assert counts() == truth(server)
    assert server.served < 200


@pytest.mark.parametrize(
    ("limit", "seconds"),
    [
        ((429, {"Retry-After": 7}, {}), 7),
        ((403, {"Retry-After": 30}, {"message": "secondary rate limit"}), 30),
        ((403, {"X-RateLimit-Remaining": 0}, {}), 120),
        ((403, {}, {"message": "You have exceeded a secondary rate limit"}), 60),
    ],
)
def test_it_waits_as_long_as_it_is_told_by_the_server_s_clock(tracker_of, counts, waits, limit, seconds):
    server = tracker_of("github")
    server.clock_ahead = 5000
    status, headers, content = limit
    reset = {"X-RateLimit-Reset": int(time.time()) + 5120}
    server.before = lambda page: (status, headers | reset, content) if page == 2 else None
    assert counts() == truth(server)
    assert waits == [pytest.approx(seconds, abs=15)]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signals")
def test_the_command_explains_a_wait_while_it_lasts_and_can_be_stopped_in_it(tracker_of, counts):
    server = tracker_of("github")
    server.before = lambda page: (429, {"Retry-After": 100}, {}) if page == 2 else None
    words = [sys.executable, "-m", "pmsd_assets", "check", "s.yaml"]
    with subprocess.Popen(words, env=os.environ | {"PMSD_WORKERS": "2"}, stderr=subprocess.PIPE, text=True) as command:
        assert "waiting 100 s" in command.stderr.readline()
        command.send_signal(signal.SIGINT)
        # This ends only when the fetching process has ended too, since it shares the pipe.
        assert command.communicate(timeout=60)[1] == "Stopped by Ctrl-C.\n"
    server.before = lambda page: None
    assert counts() == truth(server)


def test_a_long_limit_ends_the_run_and_says_so(tracker_of, pmsd, waits):
    tracker_of("cloud").before = lambda page: (429, {"Retry-After": 3000}, {})
    status, _, err = pmsd("check", "s.yaml")
    assert (status, "It takes more in 50 min" in err, waits) == (2, True, [])


@pytest.mark.parametrize(
    ("kind", "keys", "token", "message"),
    [
        ("cloud", {}, "wr0ng", "refuses the token in TOKEN"),
        ("data_center", {}, "wr0ng", "refuses the token in TOKEN (Bearer *** is not valid)"),
        ("github", {}, "wr0ng", "refuses the token in TOKEN (Bad credentials)"),
        ("github", {}, "wr0ng\nline", "TOKEN holds a line break"),
        ("github", {}, "", "the environment variable TOKEN is not set"),
        ("github", {"token_env": "ghp_wr0ng"}, TOKEN, "the name of an environment variable"),
        ("github", {"url": "https://me:wr0ng@127.0.0.1"}, TOKEN, "with no password"),
        ("github", {"repository": "acme/nope"}, TOKEN, "shows no issues of acme/nope"),
        ("github", {"query": "is:open"}, TOKEN, "has no use for the key query"),
        ("cloud", {"query": "project = NOPE"}, TOKEN, "key log.source.query: "),
        ("cloud", {"user_env": None}, TOKEN, "email of the token's owner"),
        ("data_center", {"token_env": None}, TOKEN, "asks for a token"),
    ],
)
def test_what_is_wrong_is_named_and_no_secret_is(
    tracker_of, pmsd, monkeypatch, files_holding, kind, keys, token, message
):
    tracker_of(kind, desk(5), **keys)
    monkeypatch.setenv("TOKEN", token)
    status, out, err = pmsd("check", "s.yaml", "--json")
    assert (status, message in err) == (2, True), err
    assert not any(secret in out + err for secret in ("wr0ng", TOKEN))
    assert files_holding("wr0ng", TOKEN) == []


def test_a_server_that_is_gone_or_shows_nothing_erases_nothing(tracker_of, counts, pmsd):
    server = tracker_of("cloud", desk(20))
    counts()
    good = drop()
    server.issues.clear()
    assert "gives no cases" in pmsd("run", "s.yaml", "--refresh")[2]
    with serving(Tracker([])) as closed:
        Path("s.yaml").write_text(Path("s.yaml").read_text().replace(server.url, closed.url))
    assert f"{closed.url} cannot be reached" in pmsd("run", "s.yaml")[2]
    assert drop() == good


def test_a_token_does_not_travel_over_plain_http(tracker_of, pmsd, monkeypatch):
    server = tracker_of("github", desk(5))
    monkeypatch.setattr(web, "_THIS_MACHINE", ())
    assert "Use https" in pmsd("check", "s.yaml")[2]
    assert server.requests == []


@pytest.mark.parametrize("lure", ["redirect", "link"])
def test_nothing_goes_to_another_address(tracker_of, counts, pmsd, lure):
    server = tracker_of("github")
    with serving(Tracker([])) as other:
        reply = (302, {"Location": f"{other.url}/x"}, {})
        if lure == "link":
            reply = (200, {"Link": f'<{other.url}/x>; rel="next"'}, [])
        server.before = lambda page: reply if page == 2 else None
        status, _, err = pmsd("check", "s.yaml")
        assert (status, "where PMSD sends nothing" in err) == (2, True)
        assert counts() == truth(server)
    assert other.requests == []


def test_only_the_environment_gives_credentials_and_only_to_its_own_address(tracker_of, counts, monkeypatch):
    server = tracker_of("github", desk(20), token_env=None)
    Path("netrc").write_text("machine 127.0.0.1 login me password other")
    monkeypatch.setenv("NETRC", "netrc")
    monkeypatch.setenv("GITHUB_TOKEN", TOKEN)
    assert counts() == truth(server)
    assert not any("Authorization" in headers for *_, headers in server.requests)


@pytest.mark.slow
def test_a_repository_needs_no_study_file_and_a_question_takes_the_last_fetch(
    tracker_of, counts, pmsd, monkeypatch, files_holding
):
    issues = desk(600)
    for issue in issues[::6]:
        issue.is_pull_request = True
    server = tracker_of("github", issues, items="pull_requests")
    assert counts()[0] == 100
    shutil.rmtree("data_lake")
    monkeypatch.setenv("GITHUB_API_URL", server.url)
    monkeypatch.setenv("GITHUB_TOKEN", TOKEN)
    status, out, err = pmsd("run", "github:acme/app", "--window", "1w", "--details")
    assert (status, "acme_app: 500 cases" in out, "capped" in err) == (0, True, False), err
    assert files_holding(TOKEN, FREE_TEXT) == []
    assert json.loads(pmsd("run", "github:acme/app", "--window", "1w", "--json")[1])["computed"] == []
    assert pmsd("status", "acme_app")[1].startswith("acme_app: fresh")

    server.requests.clear()
    note = Path("data_lake/acme_app/.state/source.json")
    earlier = (datetime.now(UTC) - timedelta(days=3)).timestamp()
    note.write_text(json.dumps(json.loads(note.read_text()) | {"at": earlier}))
    for target in ("github:acme/app", "acme_app"):
        out = pmsd("whatif", target, "--window", "1w", "--cases", "milestone=v11")[1]
        assert "fetched from GitHub's acme/app 3.0 days ago" in " ".join(out.split())
    assert server.requests == []
    assert pmsd("init", "github:acme/app")[0] == 0
    assert counts("acme_app.yaml")[0] == 500
