"""`redoubt status`."""

import json
import re

import pytest

from harness.process import redoubt
from harness.waiting import wait_until


@pytest.fixture(scope="module")
def healthy(module_site):
    return module_site.cluster(3, "--segments", 12)


def test_the_json_describes_every_node_and_segment(healthy):
    result = redoubt("status", "--port", healthy[1].port, "--json", "--wait", 60)
    status, names = json.loads(result.stdout), ["n1", "n2", "n3"]
    assert (result.returncode, status["healthy"], status["problems"]) == (0, True, [])
    assert status["leader"] in names
    assert [(node["name"], node["state"]) for node in status["nodes"]] == [(name, "up") for name in names]
    assert [segment["id"] for segment in status["segments"]] == list(range(12))
    for segment in status["segments"]:
        assert segment["owner"] in names and sorted(segment["replicas"]) == names
        assert segment["epoch"] >= 1 and segment["committed"] >= 0
        assert segment["state"] in ("cold", "recovering", "ready")


def test_the_summary_shows_health_and_what_each_node_holds(healthy):
    text = redoubt("status", "--port", healthy[0].port, "--wait", 60).stdout
    assert re.search(r"^Health: +healthy$", text, re.MULTILINE)
    rows = re.findall(r"^(n\d) +up +(\d+) +12$", text, re.MULTILINE)
    assert [name for name, _ in rows] == ["n1", "n2", "n3"]
    assert sum(int(owned) for _, owned in rows) == 12


def test_a_dead_node_is_named_as_a_problem_and_fails_only_a_health_check(cluster):
    cluster[2].kill()
    wait_until(lambda: cluster[0].status()["nodes"][2]["state"] == "down", "n3 is listed as down")
    result = redoubt("status", "--port", cluster[0].port)
    assert result.returncode == 0
    assert "NOT healthy" in result.stdout and re.search(r"^  - .*n3", result.stdout, re.MULTILINE)
    assert redoubt("status", "--port", cluster[0].port, "--wait", 0).returncode == 1


def test_a_founder_that_waits_for_the_others_has_no_leader_and_says_why(site):
    first = site.cluster(3, start=False)[0]
    first.start()
    status = json.loads(redoubt("status", "--port", first.port, "--json").stdout)
    assert (status["healthy"], status["leader"]) == (False, None)
    assert "n2" in " ".join(status["problems"])


def test_a_port_where_nothing_runs_is_named(site):
    port = site.ports()
    result = redoubt("status", "--port", port)
    assert result.returncode == 1
    assert f"127.0.0.1:{port}" in result.stderr and "Is a node running there?" in result.stderr


def test_a_redis_is_not_taken_for_a_node(reference):
    result = redoubt("status", "--port", reference.port)
    assert result.returncode == 1
    assert "Is this the client port of a Redoubt node?" in result.stderr


def test_a_paused_node_does_not_hang_it(node):
    node.pause()
    result = redoubt("status", "--port", node.port)
    assert result.returncode == 1
    assert "did not answer in time" in result.stderr
