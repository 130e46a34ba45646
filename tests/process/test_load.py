"""`redoubt load`, against Redoubt and against Redis."""

import json
import signal
import time

import pytest

from harness.process import BINARY, Process, redoubt
from harness.waiting import wait_until

SMALL = ["--clients", 4, "--keys", 50, "--json"]


def load(server, workload, *options, status=0):
    result = redoubt("load", "--port", server.port, "--workload", workload, "--seconds", 1, *SMALL, *options)
    assert result.returncode == status, result.stderr
    return json.loads(result.stdout)


def start(site, servers, workload, *options):
    """A run that goes on until finish(), and has begun to measure."""
    nodes = ",".join(f"127.0.0.1:{server.port}" for server in servers)
    command = [BINARY, "load", "--nodes", nodes, "--workload", workload, "--seconds", 600, *SMALL, *options]
    process = Process("load", command, site.directory / "load.log")
    site.adopt(process)
    process.spawn()
    wait_for_successes(process)
    return process


def wait_for_successes(process):
    """Until a whole second that began after this call had some."""
    seen = process.log().count("p50")
    wait_until(lambda: process.log().count("p50") > seen + bool(seen), "operations succeed")


def finish(process, status=0):
    process.signal(signal.SIGINT)
    assert process.wait() == status, process.log()
    return json.loads(next(line for line in process.log().splitlines() if line.startswith("{")))


def calls(server, command):
    for line in server.call("INFO", "commandstats").decode().splitlines():
        if line.startswith(f"cmdstat_{command}:"):
            return int(line.split("calls=")[1].split(",")[0])
    return 0


@pytest.mark.parametrize("workload", ["set", "get", "ycsb-a", "ycsb-b", "ycsb-c", "ycsb-f", "bank", "hot"])
def test_every_workload_runs_on_redoubt_without_errors_or_misses(node, workload):
    report = load(node, workload, "--pipeline", 3)
    assert report["ops_per_second"] > 0
    assert (report["errors"], report["misses"]) == (0, 0)
    assert sum(second["ops"] for second in report["timeline"]) == report["ops"]


def test_it_counts_what_redis_counts(reference):
    report = load(reference, "ycsb-f", "--pipeline", 5, "--value-size", 7)
    assert calls(reference, "get") == report["ops"]
    assert calls(reference, "set") == report["writes"]["ops"] > 0
    assert reference.call("DBSIZE") == 50
    assert reference.call("STRLEN", "load:key:0000000049") == 7


def test_a_bank_passes_through_a_failover(site, cluster):
    process = start(site, cluster, "bank")
    cluster.leader().kill()
    wait_for_successes(process)
    report = finish(process)
    assert report["disconnects"] > 0 and report["interrupted"]
    assert (report["check"]["verdict"], report["check"]["total"]) == ("passed", 50000)


def test_a_bank_with_money_from_nowhere_fails(site, node):
    process = start(site, [node], "bank")
    node.call("INCR", "load:account:0000000007")
    assert finish(process, status=1)["check"]["total"] == 50001
    assert "the total is 50001, but should be 50000" in process.log()


def test_a_store_that_forgets_transfers_fails_though_its_total_is_right(site, reference):
    process = start(site, [reference], "bank")
    reference.call("MSET", *(word for key in reference.call("KEYS", "*") for word in (key, 1000)))
    check = finish(process, status=1)["check"]
    assert (check["verdict"], check["total"]) == ("failed", 50000)


def test_a_counter_that_loses_an_increment_fails(site, reference):
    process = start(site, [reference], "hot")
    reference.call("DECR", "load:counter:0000000000")
    assert finish(process, status=1)["check"]["verdict"] == "failed"


def test_a_check_that_cannot_be_made_is_a_failure(site, reference):
    process = start(site, [reference], "bank", "--timeout", 1)
    reference.kill()
    assert finish(process, status=1)["check"]["verdict"] == "incomplete"


def test_timeouts_are_unknown_outcomes(site, reference):
    process = start(site, [reference], "hot", "--timeout", 2)
    reference.pause()
    process.wait_for_log("errors")
    reference.resume()
    wait_for_successes(process)
    report = finish(process)
    assert report["errors_by_kind"] == {"timeout": report["check"]["unknown_outcomes"]}


def test_at_a_fixed_rate_a_stall_counts_against_all_that_it_held_up(site, reference):
    process = start(site, [reference], "set", "--rate", 500, "--timeout", 60)
    reference.pause()
    time.sleep(2)
    reference.resume()
    wait_for_successes(process)
    report = finish(process)
    assert report["latency_ms"]["p95"] > 500  # Only four requests were in flight.
    assert report["ops"] + report["unsent"] == pytest.approx(500 * report["seconds"], rel=0.2)


def test_wait_follows_each_pipeline_and_too_few_replicas_is_an_error(reference):
    report = load(reference, "set", "--wait", 1, "--pipeline", 3, "--timeout", 2, status=1)
    assert report["errors_by_kind"] == {"too few replicas": 3 * calls(reference, "wait")}


def test_wait_succeeds_with_a_replica(site):
    primary = site.redis("--repl-diskless-sync-delay", 0)
    site.redis("--replicaof", "127.0.0.1", primary.port)
    wait_until(lambda: b"state=online" in primary.call("INFO", "replication"), "the replica is in step")
    report = load(primary, "bank", "--wait", 1)
    assert report["ops"] + report["errors"] == calls(primary, "wait")


def test_it_gives_the_password_and_says_when_one_is_needed(site):
    server, path = site.redis("--requirepass", "open sesame"), site.directory / "password"
    path.write_text("open sesame\r\n")
    assert load(server, "set", "--password-file", path)["errors"] == 0
    result = redoubt("load", "--port", server.port, "--workload", "set")
    assert result.returncode == 1 and "--password-file" in result.stderr


def test_the_page_has_plots_and_loads_nothing(site, reference):
    load(reference, "ycsb-a", "--html", site.directory / "page.html")
    page = (site.directory / "page.html").read_text()
    assert page.count("<svg") == 2
    assert not any(word in page for word in ["<script", "src=", "href=", "url(", "nan"])


def test_a_server_that_is_not_there_is_named(site):
    port = site.ports()
    result = redoubt("load", "--port", port, "--workload", "set")
    assert result.returncode == 1 and f"could not connect: 127.0.0.1:{port}" in result.stderr


@pytest.mark.parametrize("option, value", [("--keys", 1), ("--distribution", "x"), ("--nodes", "host"),
                                           ("--nodes", ","), ("--no-preload", None), ("--prefix", "\t")])
def test_a_wrong_option_is_named(site, option, value):
    words = [option] if value is None else [option, value]
    result = redoubt("load", "--workload", "bank", *words, env={"REDOUBT_PORT": str(site.ports())})
    assert result.returncode == 2 and option in result.stderr.splitlines()[0]
