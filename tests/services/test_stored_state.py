"""What a release stored in Redis opens in every later one."""

import json

import pytest

from edgetwin import preset, simulate
from edgetwin.traces.folder import write_trace
from edgetwin_services.cli.launcher.valkey import Valkey, free_port
from edgetwin_services.common import keys
from loadtest.live import eventually, free_ports, running
from loadtest.targets import Processes
from tests.support import TINY, TINY_SETTINGS, assert_has, edgetwin, make_trace

# The commands that recreate a run on TRACE, stopped before slot 17, with one published file.
STATE = TINY.parent / "live-state-v1.json"
PARAMETERS = preset(**TINY_SETTINGS, update_every=2)
TRACE = make_trace(
    [(f"c{born}", born, 2 + born % 3, 5) for born in range(0, 20, 2)],
    {(born + age, f"c{born}"): 1 + age % 3 for born in range(0, 20, 2) for age in range(6)},
)


@pytest.fixture
def valkey(tmp_path):
    server = Valkey(tmp_path / "valkey", "secret", free_port())
    server.start()
    try:
        server.wait_until_ready()
        with server.client() as client:
            for command in json.loads(STATE.read_text())["commands"]:
                client.execute_command(*command)
        yield server
    finally:
        server.wait(0)


def url(server):
    return server.url.replace("//", "//:secret@")


def test_version_1_continues_to_the_simulators_result(valkey, tmp_path):
    (tmp_path / "provider-1").mkdir()
    for digest, text in json.loads(STATE.read_text())["files"].items():
        (tmp_path / "provider-1" / digest).write_text(text)
    write_trace(TRACE, tmp_path / "trace")
    settings = {
        "trace": tmp_path / "trace",
        "lockstep": True,
        "forecaster": "recent",
        "data": tmp_path,
    }
    expected = simulate(TRACE, parameters=PARAMETERS, forecaster="recent").totals
    with running(parameters=PARAMETERS, redis=url(valkey), **settings) as live:
        live.wait_for_slot(24)
        assert_has(live.get("ensp-1", "/v1/utility"), expected.figures())
        eventually(lambda: len(live.get("twin", "/v1/overview")["periods"]) == 8)
        assert live.get("twin", "/v1/control")["collect"] == ["contents", "demand", "cache"]
        assert live.fetch("note.txt").body == b"kept"
        assert Processes(live).audit()["faults"] == []
        assert not any(live.metrics(name)["bad_messages_total"] for name in live.urls)


def test_a_newer_version_is_refused(valkey):
    with valkey.client() as client:
        client.set(keys.RUN, json.dumps({"version": 2}))
    done = edgetwin("up", "--redis", url(valkey), "--port", free_ports())
    assert done.returncode == 2
    assert "format version 2" in done.stderr
    assert "secret" not in done.stderr
