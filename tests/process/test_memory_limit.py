"""--max-memory on real processes: 300 MB of values under a limit of 128 MiB, and what users see of it."""

import os
import re
from pathlib import Path

import pytest

from harness.data import check_filled, fill
from harness.process import redoubt
from harness.resp import Error

MB = 1_000_000
KEYS, VALUE_BYTES = 3000, 100_000


def peak_bytes(node):
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{node.pid}/status").read_text())[0])


def check_peaks(nodes, report, when):
    peak = max(peak_bytes(node) for node in nodes)
    report(f"{when}: at most {peak // MB} MB resident")
    assert peak < 200 * MB or b"libasan" in Path(f"/proc/{nodes[0].pid}/maps").read_bytes()


def test_one_node_serves_300_mb_within_200_mb(site, report):
    node = site.node("--max-memory", "128mb")
    fill(node, KEYS, VALUE_BYTES)
    assert len(node.call("KEYS", "*")) == KEYS
    assert node.call("REDOUBT", "CHECKPOINT") == "OK"
    check_peaks([node], report, "written, listed and checkpointed")
    node.restart()
    node.wait_healthy()
    check_filled(node, KEYS, VALUE_BYTES)
    check_peaks([node], report, "read back after a crash")

    status = node.status()
    assert 0 < status["nodes"][0]["memory"]["used"] <= status["nodes"][0]["memory"]["limit"] == 128 << 20
    assert sum(segment.get("unloaded", False) for segment in status["segments"]) > 128
    assert re.search(r"n1 has [\d.]+ of 128 MiB in use, and \d+ segments unloaded",
                     redoubt("status", "--port", node.port).stdout)
    assert node.call("CONFIG", "GET", "maxmemory") == [b"maxmemory", b"134217728"]
    assert b"maxmemory:134217728\r\n" in node.call("INFO", "memory")


def test_two_survivors_serve_more_than_their_memory(site, report):
    """At a sixteenth of the size, unless REDOUBT_TEST_FULL_SIZE is set."""
    scale = 1 if os.environ.get("REDOUBT_TEST_FULL_SIZE") else 16
    cluster = site.cluster(3, "--max-memory", f"{128 // scale}mb")
    fill(cluster[0], KEYS, VALUE_BYTES // scale)
    check_peaks(list(cluster), report, "written")
    cluster[2].kill()
    check_filled(cluster[0], KEYS, VALUE_BYTES // scale)
    assert int(re.findall(rb"key_fetches:(\d+)", cluster[0].call("INFO", "redoubt"))[0]) > 0
    check_peaks([cluster[0], cluster[1]], report, "read back after a failover")


def test_one_tag_cannot_take_more_than_half(site):
    node = site.node("--max-memory", "4mb")
    replies = node.client().pipeline([("SET", f"{{tag}}{number}", bytes(100_000)) for number in range(30)])
    stored = replies.count("OK")
    assert 10 < stored < 21
    assert all(isinstance(reply, Error) and "OOM" in str(reply) for reply in replies[stored:])
    assert node.call("DBSIZE") == stored
    assert node.call("DEL", "{tag}0") == 1
    assert node.call("SET", "{tag}again", bytes(100_000)) == "OK"


@pytest.mark.parametrize("size", ["128", "1.5gb", "-1mb", "mb", "12 mb", "99999999999999999999gb"])
def test_a_bad_size_is_refused(site, size):
    result = redoubt("serve", "--dir", site.directory / "n1", "--port", site.ports(), f"--max-memory={size}")
    assert result.returncode == 2
    assert "--max-memory must be a size like 512mb or 2gb" in result.stderr
