"""`redoubt local`, and the demo that deploy/quickstart runs on it."""

import os
import re
import signal
import socket

import pytest

from harness.data import check_filled, fill
from harness.nodes import Server
from harness.ports import HOST, is_listening
from harness.process import BINARY, REPOSITORY, Process, redoubt
from harness.waiting import wait_until

HEALTHY = "The cluster is healthy."


@pytest.fixture
def local(site):
    port = site.ports(3)
    command = [BINARY, "local", "--dir", site.directory / "my data", "--port", port]
    server = Server("local", command, site.directory / "local.log", port)
    site.adopt(server)
    server.start()
    server.wait_for_log(HEALTHY)
    return server


def any_node_listens(local):
    return any(is_listening(local.port + offset) for offset in range(3))


def test_it_says_how_to_connect_and_keeps_the_data_across_ctrl_c(local):
    local.wait_for_log(f"redis-cli -p {local.port}")
    fill(local, 100)
    local.signal(signal.SIGINT)
    assert local.wait() == 0
    assert not any_node_listens(local)
    local.start()
    check_filled(local, 100)


def test_a_killed_node_is_reported_and_comes_back_on_sigusr1(local):
    os.kill(int(re.search(r"n3: pid (\d+)", local.log())[1]), signal.SIGKILL)
    local.wait_for_log("n3 was ended by signal 9")
    fill(local, 100)
    local.signal(signal.SIGUSR1)
    wait_until(lambda: local.log().count(HEALTHY) == 2, "the cluster is healthy again")


def test_the_nodes_do_not_outlive_it(local):
    local.kill()
    wait_until(lambda: not any_node_listens(local), "the nodes are gone")


def test_a_cluster_keeps_its_size(local):
    local.stop()
    result = redoubt(*local.command[1:], "--nodes", 5)
    assert result.returncode == 1
    assert "holds a cluster of 3" in result.stderr


def test_a_clusters_directory_and_a_nodes_are_not_taken_for_each_other(site, local):
    local.stop()
    directory = site.directory / "my data"
    before = sorted(directory.rglob("*"))
    served = redoubt("serve", "--dir", directory, "--port", local.port)
    assert served.returncode == 1 and "holds a whole cluster" in served.stderr
    nested = redoubt("local", "--dir", directory / "n1", "--port", local.port)
    assert nested.returncode == 1 and "holds one node's data" in nested.stderr
    assert sorted(directory.rglob("*")) == before


def test_a_port_in_use_is_named_before_anything_starts(site):
    port = site.ports(3)
    with socket.create_server((HOST, port + 1)):
        result = redoubt("local", "--dir", site.directory / "data", "--port", port)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"{port + 1} cannot be had" in result.stderr


def test_the_demo_survives_a_kill_with_its_total(site):
    command = [REPOSITORY / "deploy" / "demo", BINARY, site.ports(3)]
    demo = Process("demo", command, site.directory / "demo.log")
    site.adopt(demo)
    demo.spawn()
    wait_until(lambda: not demo.running, "the demo ends", 240)
    assert demo.wait() == 0
    assert "The total is still 3000, and all 150 acknowledged transfers are there." in demo.log()
