"""More data than the other tests use: bulk loads, disk use, and serving during recovery."""

import json
import subprocess

import pytest

from harness.data import FULL_SIZE, check_filled, fill, value_of
from harness.ports import HOST
from harness.resp import encode, is_outage
from harness.waiting import wait_until

MB = 1_000_000


def run_tool(name, node, *arguments, **options):
    return subprocess.run([name, "-h", HOST, "-p", str(node.port), *arguments], check=True, timeout=240,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options).stdout.decode()


def pipe_keys(node, count):
    commands = b"".join(encode("SET", f"key:{number}", value_of(number, 16)) for number in range(count))
    assert f"errors: 0, replies: {count}" in run_tool("redis-cli", node, "--pipe", input=commands)


def test_redis_benchmark_runs_without_an_error(cluster):
    for depth in ("1", "16"):
        output = run_tool("redis-benchmark", cluster[0], "-t", "ping,set,get,incr,mset", "-r", "1000000",
                          "-n", "3200", "-P", depth, "-q")
        assert output.count("requests per second") == 6
        assert "error" not in output.lower() and "WARNING" not in output


@pytest.mark.parametrize("size", [1, 3])
def test_disk_use_follows_the_data_and_not_the_history(site, report, size):
    if size > 1 and not FULL_SIZE:
        pytest.skip("set REDOUBT_TEST_FULL_SIZE to measure the disks of a cluster too")
    nodes = [site.node()] if size == 1 else site.cluster(size)
    keys, value_bytes, rounds = 1000, 4000, 100
    history = keys * value_bytes * rounds
    for version in range(rounds):
        fill(nodes[0], keys, value_bytes, version)
    wait_until(lambda: all(node.disk_bytes() < history / 2 for node in nodes), "the logs are cut")
    report(f"at most {max(node.disk_bytes() for node in nodes) // MB} MB on a node's disk, "
           f"after {history // MB} MB were written over {keys * value_bytes // MB} MB of data")
    for node in nodes:
        node.restart()
    check_filled(nodes[0], keys, value_bytes, rounds - 1)


def test_after_a_full_restart_a_key_is_answered_while_segments_are_still_cold(cluster, report):
    count = 1_000_000
    pipe_keys(cluster[0], count)

    def cold_when_answered():
        cluster.kill()
        cluster.start()
        with cluster[0].client() as client:
            value = "unasked"
            while value == "unasked" or is_outage(value):
                value, status = client.pipeline([("GET", "key:777"), ("REDOUBT", "STATUS")])
        assert value == value_of(777, 16)
        return sum(segment["state"] == "cold" for segment in json.loads(status)["segments"])

    # On a busy machine the recovery can finish before this test gets a turn, so it may look again.
    cold = wait_until(cold_when_answered, "a key is answered before all segments are loaded")
    report(f"{cold} of 256 segments were cold when the first key was answered")
    assert cluster[1].client().call_patiently("DBSIZE") == count
    check_filled(cluster[2], 20_000)
