"""What real nodes do when their files are damaged, and when their disks fill up, hang or fail."""

import itertools
import re
import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from harness.data import check_filled, fill, value_of
from harness.disks import HARMS, Flushes, SmallDisk, flip, looks_intact, segment_files, tear_journal
from harness.process import redoubt
from harness.resp import Error, is_outage
from harness.waiting import wait_until

KEYS, SIZE = 300, 100


def locate(node, key):
    return node.call("REDOUBT", "LOCATE", key)[0]


def owned_by(node, observer):
    return [segment["id"] for segment in observer.status()["segments"] if segment["owner"] == node.name]


def patiently(node, *command):
    with node.client() as client:
        return client.call_patiently(*command)


def is_error(reply, start):
    return isinstance(reply, Error) and reply.text.startswith(start)


def assert_intact(node):
    result = redoubt("verify", "--dir", node.directory)
    assert result.returncode == 0, result.stdout


def named_by_verify(node):
    result = redoubt("verify", "--dir", node.directory)
    assert result.returncode == 1
    return set(re.findall(r"^damaged: (\S+) at offset \d+", result.stdout, re.MULTILINE))


def relies_on_log(node, segment):
    """A log file exists a while before the journal vouches for it, and only then is damage to it damage."""
    with TemporaryDirectory(dir=node.directory.parent) as copy, suppress(shutil.Error):
        shutil.copytree(node.directory, copy, dirs_exist_ok=True)
        for path in sorted(Path(copy).glob(f"segment-{segment:04}-*.log"))[-1:]:
            if path.stat().st_size > 0:
                flip(path)
                return f"damaged: {path.name} " in redoubt("verify", "--dir", copy).stdout
    return False


def fill_images_and_logs(nodes):
    """Leaves version 1 of the keys. Returns the segments that have an image and a log file on every node."""
    first = nodes[0]
    fill(first, KEYS, SIZE)
    assert patiently(first, "REDOUBT", "CHECKPOINT") == "OK"
    quiet = sorted(set(range(len(first.status()["segments"]))) - {locate(first, "ballast")})

    def all_have(ending):
        return all(segment_files(node, segment, ending) for node in nodes for segment in quiet)

    def push_records_out_of_the_journal():
        assert patiently(first, "SET", "ballast", bytes(1 << 20)) == "OK"
        return all_have("log")

    wait_until(lambda: all_have("image"), "every node has the images")
    fill(first, KEYS, SIZE, version=1)
    for node in nodes:
        node.wait_healthy()
    wait_until(push_records_out_of_the_journal, "every node has log files")
    for node in nodes:
        wait_until(lambda: relies_on_log(node, quiet[0]), f"{node.name} relies on its log files")
    assert patiently(first, "DEL", "ballast") in (0, 1)
    return quiet


@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
def test_damaged_logs_and_images_that_nobody_reads_are_reported_and_mended(site, running):
    cluster = site.cluster(3, "--segments", 21)
    victim, *others = cluster
    quiet = fill_images_and_logs(cluster.nodes)
    owned = wait_until(lambda: len(found := owned_by(victim, victim)) == 7 and found, "n1 has its share")
    if not running:
        cluster.stop()
    names = set()
    for segments in (set(quiet) & set(owned), set(quiet) - set(owned)):
        for segment, (ending, harm) in zip(segments, itertools.product(["log", "image"], HARMS)):
            path = segment_files(victim, segment, ending)[-1]
            harm(path)
            names.add(path.name)
    assert len(names) == 12
    if not running:
        assert named_by_verify(victim) == names
        cluster.start()
    for name in names:
        victim.wait_for_log(name)
    wait_until(lambda: looks_intact(victim), "n1 has mended its files")
    cluster.wait_healthy()
    cluster.stop()
    assert_intact(victim)

    # With no other copy left, the data can come only from the mended files.
    for node in others:
        for path in node.directory.glob("segment-*"):
            path.unlink()
    cluster.start()
    check_filled(victim, KEYS, SIZE, version=1)


@pytest.mark.parametrize("name", ["identity", "journal-0", "journal-1"])
def test_a_node_that_starts_on_a_damaged_file_rejoins_and_then_another_may_fail(site, name):
    cluster = site.cluster(3, "--segments", 6)
    fill(cluster[0], KEYS, SIZE)
    for version, (victim, harm) in enumerate(zip(cluster, HARMS)):
        victim.stop()
        harm(victim.directory / name)
        assert name in redoubt("verify", "--dir", victim.directory).stdout
        check_filled(cluster[version - 1], KEYS, SIZE, version)
        fill(cluster[version - 1], KEYS, SIZE, version + 1)
        victim.start()
        victim.wait_for_log(name)
        cluster.wait_healthy()
    cluster[0].kill()
    check_filled(cluster[2], KEYS, SIZE, len(HARMS))
    for node in cluster:
        if node.running:
            node.stop()
        assert_intact(node)


def test_a_running_node_writes_its_identity_and_journal_anew(site):
    cases = [(site.node("--segments", 2), harm, names)
             for harm in HARMS for names in (["identity", "journal-0"], ["journal-1"])]
    for node, harm, names in cases:
        fill(node, KEYS, SIZE)
        for name in names:
            harm(node.directory / name)
        fill(node, KEYS, SIZE, version=1)
    for node, _, names in cases:
        for name in names:
            node.wait_for_log(name)
        wait_until(lambda: looks_intact(node), f"{names} are mended")
        node.kill()
        assert_intact(node)
        node.start()
        check_filled(node, KEYS, SIZE, version=1)


def test_a_running_member_whose_files_are_all_deleted_gets_them_back(site):
    cluster = site.cluster(3, "--segments", 6)
    victim = cluster[0]
    fill_images_and_logs(cluster.nodes)
    for pattern in ("identity", "journal-*", "segment-*"):
        for path in victim.directory.glob(pattern):
            path.unlink(missing_ok=True)
    wait_until(lambda: looks_intact(victim), "n1 has its files again")
    cluster.wait_healthy()
    victim.stop()
    assert_intact(victim)
    victim.start()
    cluster.wait_healthy()
    assert "new member" not in victim.log()
    cluster[1].kill()
    check_filled(victim, KEYS, SIZE, version=1)


def test_after_a_blank_node_has_rejoined_any_other_may_fail(site):
    cluster = site.cluster(3, "--segments", 6)
    wiped, *others = cluster
    fill(wiped, KEYS, SIZE)
    wiped.kill()
    shutil.rmtree(wiped.directory)
    for version, other in enumerate(others):
        cluster.start()
        cluster.wait_healthy()
        other.kill()
        check_filled(wiped, KEYS, SIZE, version)
        fill(wiped, KEYS, SIZE, version + 1)


@pytest.mark.parametrize("size, ending", [(1, "log"), (3, "log"), (3, "image")])
def test_a_segment_with_no_intact_copy_gives_errors_while_the_others_serve(site, size, ending):
    nodes = site.cluster(3, "--segments", 4).nodes if size == 3 else [site.node("--segments", 4)]
    lost = fill_images_and_logs(nodes)[0]
    with nodes[0].client() as client:
        places = client.pipeline(("REDOUBT", "LOCATE", f"key:{n}") for n in range(KEYS))
    bad = next(f"key:{n}" for n in range(KEYS) if places[n][0] == lost)
    good = [n for n in range(KEYS) if places[n][0] != lost]
    for node in nodes:
        node.stop()
    for node in nodes:
        flip(path := segment_files(node, lost, ending)[-1])
        assert named_by_verify(node) == {path.name}
    for node in nodes:
        node.start()

    for node in nodes:
        client = node.client()
        for command in [("GET", bad), ("EXISTS", bad), ("TTL", bad), ("SET", bad, 1), ("SETNX", bad, 1),
                        ("DEL", bad), ("MGET", f"key:{good[0]}", bad), ("MSET", f"key:{good[0]}", 1, bad, 1),
                        ("DBSIZE",), ("KEYS", "*")]:
            assert is_error(reply := client.call_patiently(*command), "ERR damaged"), (command, reply)
        reply = [b"0"]
        while not isinstance(reply := client.call_patiently("SCAN", reply[0], "COUNT", 50), Error):
            assert reply[0] != b"0", "a scan ended without the lost segment"
        assert is_error(reply, "ERR damaged")
        values = client.call_patiently("MGET", *(f"key:{n}" for n in good))
        assert values == [value_of(n, SIZE, 1) for n in good]
        assert client.call_patiently("SET", f"{{key:{good[0]}}}new", 1) == "OK"
        wait_until(lambda: "damaged on every replica" in str(node.status()["problems"]), "the status says so")


def test_a_torn_tail_keeps_no_lone_node_from_starting(node):
    fill(node, KEYS, SIZE)
    node.kill()
    tear_journal(node)
    assert_intact(node)
    node.start()
    assert "incomplete" in node.log()
    check_filled(node, KEYS, SIZE)


@pytest.mark.parametrize("count", [1, 3])
def test_torn_tails_keep_no_member_from_starting(site, count):
    cluster = site.cluster(3, "--segments", 6)
    fill(cluster[0], KEYS, SIZE)
    cluster.kill()
    for node in cluster.nodes[:count]:
        tear_journal(node)
    cluster.start()
    cluster.wait_healthy()
    assert "incomplete" in cluster[0].log() and "new member" not in cluster[0].log()
    cluster[2].kill()
    check_filled(cluster[0], KEYS, SIZE)


def started_with(site, disk_kind):
    """A healthy cluster with version 0 of the keys, and each node's disk by its name."""
    cluster = site.cluster(3, "--segments", 6, start=False)
    disks = {node.name: disk_kind(site, node) for node in cluster}
    cluster.start()
    cluster.wait_healthy()
    fill(cluster[0], KEYS, SIZE)
    return cluster, disks


@pytest.mark.parametrize("role", ["leader", "follower"])
def test_the_cluster_goes_on_while_one_disk_hangs(site, role):
    cluster, flushes = started_with(site, Flushes)
    leader = cluster.leader()
    victim = next(node for node in cluster if (node is leader) == (role == "leader"))
    other = next(node for node in cluster if node is not victim)
    flushes[victim.name].hang()
    fill(other, KEYS, SIZE, version=1)
    wait_until(lambda: not owned_by(victim, other), "its segments have moved")
    fill(other, KEYS, SIZE, version=2)
    check_filled(other, KEYS, SIZE, version=2)
    reply = victim.call("GET", "key:1")
    assert is_outage(reply) or reply == value_of(1, SIZE, 2)
    flushes[victim.name].heal()
    cluster.wait_healthy()
    other.kill()
    check_filled(victim, KEYS, SIZE, version=2)


def test_a_lone_node_whose_disk_hangs_says_so_and_acknowledges_nothing(site):
    node = site.node("--segments", 6, start=False)
    flushes = Flushes(site, node)
    node.start()
    fill(node, KEYS, SIZE)
    flushes.hang()
    assert is_outage(node.call("SET", "unsure", 1))
    wait_until(lambda: "n1's disk hangs." in node.status()["problems"], "the status says so")
    flushes.heal()
    node.wait_healthy()
    check_filled(node, KEYS, SIZE)


def test_a_failed_flush_stops_its_node_and_the_cluster_goes_on(site):
    cluster, flushes = started_with(site, Flushes)
    flushes["n1"].fail()
    assert cluster[0].wait() == 1
    assert "disk failed" in cluster[0].log()
    fill(cluster[1], KEYS, SIZE, version=1)
    flushes["n1"].heal()
    cluster.start()
    cluster.wait_healthy()
    check_filled(cluster[0], KEYS, SIZE, version=1)


def test_the_cluster_goes_on_while_one_disk_is_full(site):
    cluster, disks = started_with(site, SmallDisk)
    full, other, third = cluster
    disks[full.name].fill()
    fill(other, KEYS, 40_000)  # More than a journal generation takes.
    wait_until(lambda: "n1 is short of disk space." in other.status()["problems"], "the status says so")
    full.restart()
    check_filled(full, KEYS, 40_000)
    fill(full, KEYS, SIZE, version=1)
    disks[full.name].make_room()
    cluster.wait_healthy()
    third.kill()
    check_filled(full, KEYS, SIZE, version=1)
    full.stop()
    assert_intact(full)


def test_a_node_is_refilled_on_a_disk_that_cannot_also_hold_its_damaged_files(site):
    cluster = site.cluster(3, "--segments", 12, start=False)
    victim = cluster[0]
    disk = SmallDisk(site, victim, 256)
    cluster.start()
    fill(victim, KEYS, 100_000)
    assert patiently(victim, "REDOUBT", "CHECKPOINT") == "OK"
    cluster.wait_healthy()
    victim.stop()
    flip(victim.directory / "journal-0")
    flip(victim.directory / "journal-1")
    disk.fill(but_mebibytes=32 + 64 + 20)  # A new journal, the reserve, and two thirds of the data.
    victim.start()
    victim.wait_for_log("to make room")
    cluster.wait_healthy()
    cluster[1].kill()
    check_filled(victim, KEYS, 100_000)


@pytest.mark.parametrize("size", [1, 3])
def test_full_disks_refuse_writes_serve_reads_across_a_restart_and_resume_with_room(site, size):
    nodes = (site.cluster(3, "--segments", 6, start=False).nodes if size == 3
             else [site.node("--segments", 6, start=False)])
    disks = [SmallDisk(site, node) for node in nodes]

    def start_all():
        for node in nodes:
            node.start()

    def check_only_reads_work():
        for node in nodes:
            assert is_error(reply := patiently(node, "SET", "refused", 1), "ERR no space"), reply
            check_filled(node, KEYS, SIZE)
            assert patiently(node, "GET", "refused") is None

    start_all()
    for node in nodes:
        node.wait_healthy()
    fill(nodes[0], KEYS, SIZE)
    assert patiently(nodes[0], "SET", "brief", 1, "PX", 1500) == "OK"
    for node in nodes:
        node.wait_healthy()
    for disk in disks:
        disk.fill()
    for node in nodes:
        node.wait_for_log("refuses writes")
    check_only_reads_work()
    wait_until(lambda: patiently(nodes[0], "GET", "brief") is None, "a key expires")
    for node in nodes:
        node.kill()
    start_all()
    check_only_reads_work()
    if size == 3:
        nodes[0].kill()
        check_filled(nodes[1], KEYS, SIZE)
        nodes[0].start()

    for disk in disks:
        disk.make_room()
    for node in nodes:
        node.wait_healthy()
    wait_until(lambda: nodes[0].call("MSET", *range(100)) == "OK", "writes resume")
    check_filled(nodes[-1], KEYS, SIZE)
    for node in nodes:
        node.stop()
        assert_intact(node)
