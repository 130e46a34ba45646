"""Starting, stopping and restarting one node."""

import signal

import pytest

from harness.data import check_filled, fill
from harness.process import redoubt
from harness.resp import encode


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_a_node_cleanly_with_its_data(node, number):
    fill(node, 1000)
    node.signal(number)
    assert node.wait() == 0
    verdict = redoubt("verify", "--dir", node.directory)
    assert verdict.returncode == 0 and "note:" not in verdict.stdout
    node.start()
    check_filled(node, 1000)
    assert "warning:" not in node.log() and "error:" not in node.log()


def test_sigterm_waits_for_no_idle_or_half_finished_client(node):
    idle, queueing, halfway = node.client(), node.client(), node.client()
    assert queueing.pipeline([("MULTI",), ("SET", "key", 1)]) == ["OK", "QUEUED"]
    halfway.send_raw(encode("SET", "key", 2)[:-4])
    node.stop()
    assert idle.is_closed() and queueing.is_closed() and halfway.is_closed()
    node.start()
    assert node.call("GET", "key") is None


def test_sigterm_stops_a_founder_that_still_waits_for_the_others(site):
    first = site.cluster(3, start=False)[0]
    first.start()
    first.stop()


def test_sigterm_stops_a_node_that_has_lost_its_quorum(cluster):
    cluster[1].kill()
    cluster[2].kill()
    cluster[0].client().send("SET", "key", 1)
    cluster[0].stop()


def test_a_directory_in_use_is_refused_and_its_node_goes_on(site, node):
    fill(node, 10)
    for command in (("serve", "--port", site.ports()), ("verify",), ("inspect", "--global")):
        result = redoubt(*command, "--dir", node.directory)
        assert result.returncode == 1
        assert f'"{node.directory}" is in use by another process' in result.stderr
    check_filled(node, 10)


def test_a_store_keeps_its_number_of_segments(site):
    node = site.node("--segments", 4)
    node.stop()
    node.command = node.command[:-2]
    result = redoubt(*node.command[1:], "--segments", 8)
    assert result.returncode == 1
    assert "4 segments" in result.stderr
    node.start()
    node.wait_healthy()
    assert len(node.status()["segments"]) == 4


def test_a_member_does_not_start_as_a_store_of_its_own(cluster):
    first = cluster[0]
    first.stop()
    result = redoubt("serve", "--dir", first.directory, "--port", first.port)
    assert result.returncode == 1
    assert "--cluster" in result.stderr


def test_a_node_does_not_start_on_another_nodes_directory(cluster):
    cluster.stop()
    cluster[0].set_option("--dir", cluster[1].directory)
    result = redoubt(*cluster[0].command[1:])
    assert result.returncode == 1
    assert "n2" in result.stderr.replace(str(cluster[1].directory), "")
