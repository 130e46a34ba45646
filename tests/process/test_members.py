"""Growing, shrinking, restarting and upgrading a cluster while clients use it.

REDOUBT_PAUSE_KEYS=N also measures the pauses of a rolling restart with N keys, which takes a quiet machine.
REDOUBT_PREVIOUS=FILE also upgrades from that program, of release 0.1.
"""

import json
import os
import signal
from collections import Counter
from contextlib import contextmanager

import pytest
from harness.data import check_filled, fill, flip_bit
from harness.nodes import Cluster
from harness.ports import HOST
from harness.process import BINARY, Process, redoubt
from harness.waiting import wait_until

KEYS = 600


@contextmanager
def load_through(site, node, *options):
    """Keeps clients busy on that node. None may get an error. The report fills the dictionary at the end."""
    load = Process("load", [BINARY, "load", "--port", node.port, "--seconds", 3000, "--json", *options],
                   site.directory / "load.log")
    site.adopt(load)
    load.spawn()
    load.wait_for_log("ops/s")
    result = {}
    yield result
    load.signal(signal.SIGINT)
    assert load.wait() == 0, load.log()
    result.update(json.loads(load.log()[load.log().index("{"):]))
    assert (result["errors"], result["disconnects"]) == (0, 0) and result["ops"] > 0, result["errors_by_kind"]


def bank_through(site, node):
    return load_through(site, node, "--workload", "bank", "--clients", 4, "--rate", 100, "--keys", 50)


def check_fair(cluster, voters):
    cluster.wait_healthy()
    status = cluster[0].status()
    names = {node.name for node in cluster}
    assert {node["name"] for node in status["nodes"]} == names
    assert sum(node["voter"] for node in status["nodes"]) == voters
    assert {len(segment["replicas"]) for segment in status["segments"]} == {min(len(names), 3)}
    copies = Counter(name for segment in status["segments"] for name in segment["replicas"])
    homes = Counter(segment["goal"][0] for segment in status["segments"])
    for counts in copies, homes:
        assert set(counts) == names and max(counts.values()) - min(counts.values()) <= 1, counts


def wait_all_home(cluster):
    cluster.wait_healthy()
    wait_until(lambda: cluster[0].status()["moves"] == {"copies": 0, "owners": 0}, "all segments are home")


def add(site, cluster, name, through):
    node = site.joiner(cluster, name, through)
    node.start()
    cluster.nodes.append(node)
    return node


def expect_refusal(node, text):
    node.spawn()
    assert node.wait() == 1 and text in node.log(), node.log()


def test_no_line_that_a_member_may_run_with_founds_a_store_by_itself(site):
    secret, address = site.directory / "secret", f"{HOST}:{site.ports()}"
    redoubt("keygen", secret).check_returncode()
    first = site.node("--segments", 4, "--name", "n1", "--secret-file", secret, start=False)
    cluster = Cluster([first], secret)
    as_peer, as_founder = first.command + ["--peer", address], first.command + ["--cluster", f"n1={address}"]

    first.command = as_peer
    first.spawn()
    wait_until(lambda: "start it once without --peer" in first.log(), "n1 says how to found a store")
    assert "start it once without --peer" in str(first.status()["problems"])
    first.stop()

    first.command = as_founder
    first.start()
    first.wait_healthy()
    assert first.call("SET", "k", "kept") == "OK"
    expect_refusal(site.joiner(cluster, "n2", first), "Restart n1 with --peer in place of --cluster")
    first.command = as_peer
    first.restart()
    second = add(site, cluster, "n2", first)
    check_fair(cluster, voters=1)
    assert second.call("GET", "k") == b"kept"

    cluster.kill()
    first.command = as_founder
    expect_refusal(first, "Use --peer in place of --cluster")


def test_one_node_grows_to_four_and_the_first_is_removed(site):
    first = site.node("--segments", 12)
    fill(first, KEYS)
    first.stop()
    cluster = Cluster([first], site.directory / "secret")
    redoubt("keygen", cluster.secret_file).check_returncode()
    alone = list(first.command)
    first.command += ["--peer", f"{HOST}:{site.ports()}", "--secret-file", cluster.secret_file]
    first.start()
    with bank_through(site, first):
        second = add(site, cluster, "n2", first)
        check_fair(cluster, voters=1)
        assert "fewer than two nodes" in redoubt("remove", "n2", "--port", first.port, "--force").stderr
        add(site, cluster, "n3", second)
        add(site, cluster, "n4", first)
        check_fair(cluster, voters=3)

    expect_refusal(site.joiner(cluster, "n3", first), "the name n3 is in use")
    stranger = site.joiner(cluster, "n5", first)
    redoubt("keygen", site.directory / "other").check_returncode()
    stranger.set_option("--secret-file", site.directory / "other")
    expect_refusal(stranger, "does not hold this cluster's secret")
    assert "no member has that name" in redoubt("remove", "n5", "--port", first.port).stderr

    with bank_through(site, second):
        result = redoubt("remove", "n1", "--port", first.port)
        assert (result.returncode, result.stdout) == (0, "n1 is removed. Its directory can be deleted.\n")
        assert first.wait() == 0 and "n1 has been removed from the cluster" in first.log()
    cluster.nodes.remove(first)
    check_fair(cluster, voters=3)
    assert redoubt("remove", "n1", "--port", second.port).returncode == 0
    expect_refusal(first, "a member that was removed")
    first.command = alone
    expect_refusal(first, "a member of a cluster")
    result = redoubt("remove", "n4", "--port", second.port)
    assert result.returncode == 1 and "would stop when one of them fails" in result.stderr

    cluster.kill()
    cluster.start()
    cluster.wait_healthy()
    check_filled(second, KEYS)


def test_a_node_that_is_told_to_stop_hands_over_and_is_not_taken_for_dead(site):
    cluster = site.cluster(3, "--segments", 12)
    leader = cluster.leader()
    other = next(node for node in cluster if node is not leader)
    with bank_through(site, other):
        leader.stop()
        assert "handed over to the other nodes" in leader.log()
        status = other.status()
        assert status["leader"] != leader.name
        assert leader.name not in {segment["owner"] for segment in status["segments"]}


@pytest.mark.skipif("REDOUBT_PAUSE_KEYS" not in os.environ, reason="set REDOUBT_PAUSE_KEYS to measure pauses")
def test_a_rolling_restart_pauses_no_client_for_100_ms(site, report):
    cluster = site.cluster(3)
    options = ["--workload", "ycsb-a", "--distribution", "uniform", "--value-size", 100,
               "--keys", os.environ["REDOUBT_PAUSE_KEYS"]]
    preload = Process("preload", [BINARY, "load", "--port", cluster[0].port, "--preload-only", *options],
                      site.directory / "preload.log")
    preload.spawn()
    assert preload.wait() == 0
    longest_ms = []
    for index, node in enumerate(cluster):
        wait_all_home(cluster)
        with load_through(site, cluster[index - 1], *options, "--no-preload", "--rate", 2000) as result:
            node.stop()
            handover = next(line for line in node.log().splitlines() if "handed over" in line)
            node.start()
            wait_all_home(cluster)
        longest_ms.append(result["latency_ms"]["max"])
        report(f"{handover[handover.index('handed'):]}; latency in ms: {result['latency_ms']}")
    assert max(longest_ms) < 100


def lock_out_last(cluster):
    """A new command upgrades the store while the last old node is down. On its return it is refused."""
    cluster[2].kill()
    wait_until(lambda: cluster[0].call("XADD", "stream", "1-1", "field", "value") == b"1-1", "streams work")
    cluster[2].start()
    cluster[2].wait_for_log("it speaks version 2 of the peer protocol")


@pytest.mark.skipif("REDOUBT_PREVIOUS" not in os.environ, reason="set REDOUBT_PREVIOUS to test an upgrade")
def test_a_cluster_of_the_previous_release_is_upgraded_node_by_node_and_grows(site):
    cluster = site.cluster(3, start=False)
    for node in cluster:
        node.command[0] = os.environ["REDOUBT_PREVIOUS"]
    cluster.start()
    cluster.wait_healthy()
    for version, node in enumerate(cluster):
        fill(cluster[0], KEYS, version=version)
        node.stop()
        node.command[0] = BINARY
        node.start()
        cluster.wait_healthy()
        check_filled(cluster[version - 1], KEYS, version=version)
        if version == 1:
            assert "needs every node upgraded" in node.call("XADD", "stream", "1-1", "field", "value").text
            node.stop()
            node.start()
            cluster.wait_healthy()
            lock_out_last(cluster)
    fourth = add(site, cluster, "n4", cluster[1])
    check_fair(cluster, voters=3)
    assert redoubt("remove", "n1", "--port", fourth.port).returncode == 0
    assert cluster[0].wait() == 0
    check_filled(fourth, KEYS, version=2)


def test_the_directory_of_a_member_that_was_replaced_is_refused(site):
    cluster = site.cluster(3, "--segments", 4)
    wait_until(lambda: cluster[0].call("XADD", "upgraded", "*", "field", 1), "the store is upgraded")
    old = cluster.nodes.pop()
    old.kill()
    new = add(site, cluster, old.name, cluster[0])
    wait_until(lambda: any("has taken over all duties" in node.log() for node in cluster), "it is replaced")
    cluster.wait_healthy()
    new.kill()
    expect_refusal(old, "removed from the cluster, or replaced")
    new.start()
    cluster.wait_healthy()


def test_two_nodes_whose_voter_has_a_damaged_journal_are_salvaged_from_the_other(site):
    first = site.cluster(3, "--segments", 4)
    assert redoubt("remove", "--port", first[0].port, "--force", "n3").returncode == 0
    pair = Cluster(first.nodes[:2], first.secret_file)
    wait_until(lambda: sum(node["voter"] for node in pair[0].status()["nodes"]) == 1, "one node votes")
    voter = pair.leader()
    [other] = [node for node in pair if node is not voter]
    assert voter.call("SET", "spoilt", "on the disk") == "OK"
    assert other.call("SET", pair.key_on(other), 1) == "OK"  # So its global log has the first write too.
    voter.stop()
    for journal in voter.directory.glob("journal-*"):
        if b"on the disk" in journal.read_bytes():
            flip_bit(journal, journal.read_bytes().index(b"on the disk"))
    voter.spawn()
    voter.wait_for_log("redoubt backup --dir")
    voter.kill()
    other.stop()
    file, store = site.directory / "salvaged", site.node("--segments", 4)
    redoubt("backup", "--dir", other.directory, "--to", file).check_returncode()
    redoubt("restore", "--port", store.port, "--from", file).check_returncode()
    assert store.call("GET", "spoilt") == b"on the disk" and store.call("DBSIZE") == 2
