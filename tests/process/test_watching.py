"""--http-port, the alert rules, SLOWLOG and INFO."""

import json
import re
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness.browser import CHROMIUM, Browser
from harness.data import fill
from harness.nodes import Server
from harness.ports import HOST
from harness.process import BINARY, REPOSITORY, redoubt
from harness.waiting import PATIENCE_SECONDS, wait_until
from harness.web import Pages, add_pages

ALERTS = REPOSITORY / "deploy" / "alerts.yaml"
MANUAL = REPOSITORY / "docs" / "operations.md"

needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


@pytest.fixture(scope="module")
def lone(module_site):
    node = module_site.node(start=False)
    node.pages = add_pages(module_site, node)
    node.start()
    node.wait_healthy()
    node.call("SET", "private-key", "private-value")
    return node


def watched_cluster(site):
    cluster = site.cluster(3, start=False)
    for node in cluster:
        node.pages = add_pages(site, node)
    return cluster


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def info(node, *sections):
    lines = node.call("INFO", *sections).decode().splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


@needs_promtool
def test_promtool_accepts_the_metrics_and_the_alerts_pass_their_tests(lone):
    promtool("check", "metrics", text=lone.pages.get("/metrics").text)
    promtool("check", "rules", ALERTS)
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yaml"))


def test_alerts_use_real_metrics_and_the_manual_has_all_of_both(lone):
    text, alerts, manual = lone.pages.get("/metrics").text, ALERTS.read_text(), MANUAL.read_text()
    assert set(re.findall(r"\bredoubt_\w+", alerts)) <= set(re.findall(r"^redoubt_\w+", text, re.M))
    names = re.findall(r"# TYPE redoubt_(\w+)", text) + re.findall(r"alert: (\w+)", alerts)
    assert [name for name in names if not re.search(f"`{name}[`{{]", manual)] == []


def test_the_pages_can_only_be_read_and_hold_no_data(lone):
    types = {"/": "text/html", "/status.json": "application/json", "/metrics": "text/plain",
             "/healthz?x": "text/plain"}
    for path, content_type in types.items():
        response = lone.pages.get(path)
        assert response.status == 200 and response.content_type.startswith(content_type)
        assert "private" not in response.text
        assert lone.pages.get(path, "HEAD") == response._replace(text="")
        assert lone.pages.get(path, "POST").status == 405
    missing = lone.pages.get("/<b>")
    assert missing.status == 404 and "/metrics" in missing.text and "<b>" not in missing.text
    assert not re.search(r"https?://|innerHTML", lone.pages.get("/").text)
    with socket.create_connection((HOST, lone.pages.port)) as confused:
        confused.sendall(b"*1\r\n$4\r\nPING\r\n")
        with ThreadPoolExecutor(8) as pool:
            assert {r.status for r in pool.map(lone.pages.get, list(types) * 10)} == {200}


def answer_to(pages, request, half_close=False):
    with socket.create_connection((HOST, pages.port), timeout=PATIENCE_SECONDS) as connection:
        connection.sendall(request)
        if half_close:
            connection.shutdown(socket.SHUT_WR)
        return connection.makefile("rb").read().decode()


def test_a_request_past_a_limit_is_refused_with_the_reason(lone):
    start = b"GET /healthz HTTP/1.1\r\nHost: x\r\n"
    header = b"Cookie: " + b"x" * 1000 + b"\r\n"
    assert " 200 " in answer_to(lone.pages, start + header * 8 + b"\r\n", half_close=True)
    assert re.search(" 431 .*over 8 KiB", answer_to(lone.pages, start + header * 5000), re.S)
    assert " 400 " in answer_to(lone.pages, b"\x00\xff\r\n\r\n")
    upload = b"PUT / HTTP/1.0\r\nContent-Length: 999999\r\n\r\n" + b"x" * 999999
    assert " 405 " in answer_to(lone.pages, upload)


def test_idle_connections_cost_the_node_no_descriptors_and_keep_nobody_out(site):
    node = site.node(start=False)
    pages = add_pages(site, node)
    node.command = ["prlimit", "--nofile=512", *node.command]
    node.start()
    node.wait_healthy()
    address = (HOST, pages.port)
    idlers = [site.enter_context(socket.create_connection(address, PATIENCE_SECONDS)) for _ in range(600)]
    assert pages.get("/healthz").status == 200
    assert node.call("SET", "key", "value") == "OK"
    assert re.search(b" 503 .*over 64 HTTP connections", idlers[0].recv(1000), re.S)
    assert re.search(b" 408 .*within 10 s", idlers[-1].recv(1000), re.S)


def test_a_port_that_cannot_be_had_is_named_before_a_store_is_made(site, lone):
    directory, port = site.directory / "data", site.ports()
    env = {"REDOUBT_HTTP_PORT": str(lone.pages.port)}
    taken = redoubt("serve", "--dir", directory, "--port", port, env=env)
    assert taken.returncode == 1
    assert f"REDOUBT_HTTP_PORT: cannot listen on {HOST}:{lone.pages.port}: address already" in taken.stderr
    assert not any(directory.iterdir())
    assert redoubt("serve", "--dir", directory, "--port", port, "--http-port", port).returncode == 2


def test_local_gives_each_node_a_port(site):
    port, http_port = site.ports(2), site.ports(2)
    command = [BINARY, "local", "--dir", site.directory / "data", "--nodes", 2, "--port", port]
    local = Server("local", command, site.directory / "local.log", port)
    local.env["REDOUBT_HTTP_PORT"] = str(http_port)
    site.adopt(local)
    local.start()
    local.wait_for_log(Pages(http_port).url)
    assert [Pages(http_port + i).status()["node"] for i in range(2)] == ["n1", "n2"]


def test_health_metrics_and_the_pages_data_follow_a_clusters_life(site):
    cluster = watched_cluster(site)
    cluster[0].start()
    wait_until(lambda: "belongs to no store" in cluster[0].pages.get("/healthz").text, "n1 says so")
    assert cluster[0].pages.get("/healthz").status == 503 and cluster[0].pages.metrics()["ready"] == 0
    assert cluster[0].pages.status()["cluster"]["segments"] == []

    cluster.start()
    cluster.wait_healthy()
    victim = cluster.leader()
    watcher, third = [node for node in cluster if node is not victim]
    pages, key = watcher.pages, cluster.key_on(watcher)
    client, before = watcher.client(), pages.metrics()
    for _ in range(20):
        client.call("INCR", key)
    client.call("WATCH", key)
    watcher.call("INCR", key)
    client.call("MULTI")
    assert client.call("EXEC") is None
    assert client.call("REDOUBT", "CHECKPOINT") == "OK"
    metrics = pages.metrics()
    grown = {name: value - before.get(name, 0) for name, value in metrics.items()}
    assert grown['commands_total{command="incr"}'] == grown['transaction_seconds_count{kind="write"}'] == 21
    assert grown['transactions_failed_total{cause="watch"}'] == 1
    for stage in "replicate", "decide":
        assert grown[f'commit_stage_seconds_count{{stage="{stage}"}}'] >= 21
        assert grown[f'commit_stage_seconds_sum{{stage="{stage}"}}'] > 0
    assert grown["journal_flush_seconds_count"] > 0 and grown["checkpoints_total"] > 0
    assert metrics['disk_used_bytes{kind="image"}'] > 0 and metrics["keys"] == 1

    victim.kill()
    wait_until(lambda: all(s["owner"] != victim.name and s["state"] == "ready"
                           for s in pages.status()["cluster"]["segments"]), "the segments have moved")
    assert {"name": victim.name, "state": "down"}.items() <= next(
        node for node in pages.status()["cluster"]["nodes"] if node["name"] == victim.name).items()
    wait_until(lambda: pages.get("/healthz") == (200, "text/plain; charset=utf-8", "ok: this node serves\n"),
               "a survivor is fit for clients")
    wait_until(lambda: isinstance(client.call("INCR", key), int), "a write commits")
    metrics = pages.metrics()
    assert metrics["fences_total"] > before["fences_total"]
    assert metrics["leader_changes_total"] > before["leader_changes_total"]
    assert metrics["cluster_healthy"] == metrics[f'member_up{{member="{victim.name}"}}'] == 0
    assert metrics[f'replication_lag_records{{member="{victim.name}"}}'] > 0
    assert metrics[f'replication_lagging_segments{{member="{victim.name}"}}'] > 0
    assert metrics['segments{state="degraded"}'] > 0 and metrics['segments{state="ready"}'] == 0

    third.kill()
    wait_until(lambda: "majority" in pages.get("/healthz").text, "a minority is unfit for clients")
    assert pages.get("/healthz").status == 503

    cluster.start()
    cluster.wait_healthy()
    wait_until(lambda: pages.metrics()[f'replication_lag_records{{member="{victim.name}"}}'] == 0,
               "the lag is gone")
    assert pages.status()["cluster"].keys() == json.loads(watcher.call("REDOUBT", "STATUS")).keys()
    cluster.kill()


def test_the_slow_log_has_the_entries_that_redis_has(lone, reference):
    def entries(server):
        client = server.client()
        client.call("CLIENT", "SETNAME", "tester")
        client.call("CONFIG", "SET", "slowlog-log-slower-than", 0, "slowlog-max-len", 5)
        for command in (["PING"], ["SET", "k", "v" * 200], ["SADD", "s", *range(40)],
                        ["AUTH", "user", "secret"], ["SLOWLOG", "LEN"],
                        ["CONFIG", "SET", "slowlog-log-slower-than", -1], ["GET", "k"]):
            client.call(*command)
        found = client.call("SLOWLOG", "GET", -1)
        assert [entry[0] - found[-1][0] for entry in found] == [4, 3, 2, 1, 0]
        assert all(entry[4].startswith(HOST.encode()) for entry in found)
        others = [client.call("SLOWLOG", *words)
                  for words in (["GET", -2], ["GET", 0], ["GET", 1, 2], ["LEN"], ["RESET"], ["LEN"])]
        return [(entry[3], entry[5]) for entry in found], [str(reply) for reply in others]

    assert entries(lone) == entries(reference)


def test_waiting_for_an_element_is_not_slow(lone):
    lone.call("CONFIG", "SET", "slowlog-log-slower-than", 50000)
    assert lone.call("BLPOP", "nothing", 0.1) is None
    assert all(entry[3][0] != b"BLPOP" for entry in lone.call("SLOWLOG", "GET", -1))


def test_info_gives_what_tools_read(lone):
    before = info(lone)
    lone.call("SET", "large", "x" * 8_000_000)
    fields = info(lone, "all")
    assert int(fields["process_id"]) == lone.pid
    used, resident, peak = (int(fields["used_memory" + suffix]) for suffix in ("", "_rss", "_peak"))
    assert 8_000_000 < used <= resident <= peak
    assert int(fields["aof_current_size"]) > int(before["aof_current_size"])
    assert re.fullmatch(r"calls=\d+,usec=[1-9]\d*,usec_per_call=[\d.]+", fields["cmdstat_set"])
    assert "cmdstat_set" not in before and fields["members_up"] == "1"
    lone.call("DEL", "large")


@pytest.mark.skipif(not CHROMIUM, reason="the status page in a browser, because chromium is not installed")
def test_a_browser_shows_a_failover_a_recovery_and_the_loss_of_its_own_node(site):
    def pixel(node, segment):
        """How opaque the segment's place is on the node's map, away from its middle."""
        return browser.evaluate(f"""{{
            const map = document.querySelectorAll("#nodes canvas")[{node}], pitch = map.width / 16;
            const x = ({segment % 16} + .5) * pitch, y = ({segment // 16} + .2) * pitch;
            map.getContext("2d").getImageData(x, y, 1, 1).data[3]
        }}""")

    cluster = watched_cluster(site)
    cluster.start()
    cluster.wait_healthy()
    fill(cluster[0], 2000)
    browser = Browser(site)
    browser.call("Page.navigate", url=cluster[0].pages.url)
    browser.wait_for("Healthy", "#verdict")
    browser.screenshot("1-healthy")
    segment = next(s["id"] for s in cluster[0].status()["segments"] if s["owner"] == "n3")
    wait_until(lambda: [pixel(node, segment) for node in range(3)] == [0, 0, 255], "only n3's map has it")

    cluster[2].kill()
    browser.wait_for("n3 is down", "#reasons")
    browser.screenshot("2-down")
    browser.wait_for("Owns 0", "#nodes .down")
    browser.wait_for("256 of 256", "#share")
    browser.wait_for("moved from n3 to", "#events")
    assert sorted([pixel(0, segment), pixel(1, segment)]) == [0, 255] and pixel(2, segment) == 0
    browser.screenshot("3-failed-over")

    cluster.start()
    browser.wait_for("to n3", "#events")
    cluster.wait_healthy()
    browser.wait_for("Healthy", "#verdict")
    browser.screenshot("4-recovered")

    cluster[0].kill()
    browser.wait_for("n1 is not answering", "#verdict")
    browser.screenshot("5-silent")
    cluster.start()
    browser.wait_for("n1 answers again", "#events")
    browser.wait_for("Healthy", "#verdict")

    browser.resize(360, 800)
    assert browser.evaluate("document.documentElement.scrollWidth") <= 360
    markup = "<img src=x>"
    status = json.dumps(cluster[0].pages.status()).replace("n2", markup)
    assert markup in browser.evaluate(f"take({status}); document.body.innerText")
    assert browser.evaluate("document.images.length") == 0 and browser.exceptions == []
    cluster.kill()
