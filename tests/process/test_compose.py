"""The image and the compose files, in Docker.

The image gets the binary under test. With REDOUBT_TEST_DOCKERFILE=1, or without root, it is compiled in the
Dockerfile instead, which takes minutes.

Each test has a project and host ports of its own, so it disturbs no cluster that a user is running.
"""

import fcntl
import json
import os
import shutil
import subprocess
import urllib.request
import uuid
from contextlib import suppress

import pytest

from harness.certificates import Authority
from harness.nodes import is_settled
from harness.ports import HOST
from harness.process import BINARY, REPOSITORY
from harness.resp import Client, Error
from harness.waiting import PATIENCE_SECONDS, wait_until

IMAGE = "redoubt-test"
BUILD_SECONDS = 1200
DATA = {f"key:{number}": b"value %d" % number for number in range(500)}

pytestmark = pytest.mark.timeout(BUILD_SECONDS + 300)


def run(*command, env=None, seconds=120):
    kept = {name: value for name, value in os.environ.items()
            if not name.startswith(("REDOUBT_", "COMPOSE_"))}
    result = subprocess.run(command, env={**kept, "REDOUBT_IMAGE": IMAGE, **(env or {})}, text=True,
                            stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds)
    assert result.returncode == 0, f"{command}:\n{result.stdout[-4000:]}\n{result.stderr[-4000:]}"
    return result.stdout


class Project:
    def __init__(self, site, file, size, password="", overlays=()):
        self.name = f"redoubt-test-{uuid.uuid4().hex[:8]}"
        self.files = [f"--file={REPOSITORY / 'deploy' / each}" for each in (file, *overlays)]
        first_port = site.ports(size)
        self.ports = {f"n{number + 1}": first_port + number for number in range(size)}
        self.env = {f"REDOUBT_{node.upper()}_PORT": str(port) for node, port in self.ports.items()}
        self.env.update(REDOUBT_PASSWORD=password, REDOUBT_PASSWORD_FILE="")
        site.callback(self.compose, "down", "--volumes", "--timeout", "1")
        site.callback(lambda: print(self.compose("logs", "--no-color", "--tail", "30")))

    def compose(self, *words):
        return run("docker-compose", "-p", self.name, *self.files, *words, env=self.env)

    def container(self, node):
        return run("docker", "ps", "-aq", "--filter", f"label=com.docker.compose.project={self.name}",
                   "--filter", f"label=com.docker.compose.service={node}").strip()

    def inspect(self, node):
        return json.loads(run("docker", "inspect", self.container(node)))[0]

    def addresses(self):
        return {node: self.inspect(node)["NetworkSettings"]["Networks"][f"{self.name}_default"]["IPAddress"]
                for node in self.ports}

    def rotated(self):
        """The order of arrival that gives each node another's address, since Docker gives the lowest free."""
        addresses = self.addresses()
        nodes = sorted(addresses, key=lambda node: int(addresses[node].rsplit(".", 1)[1]))
        return nodes[1:] + nodes[:1]

    def wait_settled(self):
        for node, port in self.ports.items():
            wait_until(lambda: is_settled(port), f"{node} finds the cluster healthy")

    def check_data(self, *nodes):
        for node in nodes or self.ports:
            with Client(self.ports[node]) as client:
                assert client.call_patiently("MGET", *DATA) == list(DATA.values())


@pytest.fixture(scope="module", autouse=True)
def image():
    for tool in ("docker", "docker-compose"):
        if shutil.which(tool) is None:
            pytest.skip(f"the compose tests need {tool}")
    if subprocess.run(["docker", "version"], capture_output=True).returncode != 0:
        pytest.skip("the compose tests need a Docker daemon that this user may use")
    # Of parallel workers, one builds. The others then find everything in Docker's cache.
    script = REPOSITORY / "deploy" / "build-image"
    with script.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        compiles = os.environ.get("REDOUBT_TEST_DOCKERFILE") or os.geteuid() != 0
        run(script, *([] if compiles else ["--binary", BINARY]), seconds=BUILD_SECONDS)


def test_three_nodes_keep_their_data_through_a_kill_swapped_addresses_and_down(site):
    project = Project(site, "compose.yaml", 3)
    project.compose("up", "-d")
    project.wait_settled()
    with Client(project.ports["n1"]) as client:
        assert client.call_patiently("MSET", *(word for pair in DATA.items() for word in pair)) == "OK"
    assert project.inspect("n1")["NetworkSettings"]["Ports"] == {
        "6379/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(project.ports["n1"])}]}
    assert "\nUid:\t10001\t" in run("docker", "exec", project.container("n1"), "cat", "/proc/1/status")

    before, order = project.addresses(), project.rotated()
    run("docker", "kill", project.container("n1"))
    project.check_data("n2", "n3")
    project.compose("stop")
    assert [project.inspect(node)["State"]["ExitCode"] for node in ("n2", "n3")] == [0, 0]
    for node in order:
        run("docker", "start", project.container(node))
    assert all(address != before[node] for node, address in project.addresses().items())
    project.wait_settled()
    project.check_data()

    assert project.inspect("n1")["Config"]["StopTimeout"] >= 35
    run("docker", "stop", project.container("n1"))
    assert "handing over to the other nodes" in project.compose("logs", "--no-color", "n1")
    assert project.inspect("n1")["State"]["ExitCode"] == 0

    project.compose("down")
    project.compose("up", "-d")
    project.wait_settled()
    project.check_data()


def test_five_nodes_with_a_password_become_healthy_and_take_the_load_generator(site):
    password = "it's $5 & \"more\""
    project = Project(site, "compose-five.yaml", 5, password)
    project.compose("up", "-d")

    def answer(port):
        with suppress(OSError), Client(port) as client:
            return client.pipeline([["PING"], ["AUTH", password], ["PING"]])

    for node, port in project.ports.items():
        replies = wait_until(lambda: answer(port), f"{node} answers")
        assert replies == [Error("NOAUTH Authentication required."), "OK", "PONG"]
    status = run("docker", "exec", project.container("n5"), "redoubt", "status", "--wait", "60", "--json")
    assert sorted(node["name"] for node in json.loads(status)["nodes"]) == list(project.ports)

    # Compose starts this only once every node's health check has passed.
    result = project.compose("run", "--rm", "-T", "load", "--workload", "bank", "--seconds", "1", "--json")
    assert json.loads(result)["ops_per_second"] > 0


def test_the_overlays_bring_tls_and_the_pages(site):
    authority, files = Authority(site.directory / "authority"), site.directory / "tls"
    identity = authority.issue("nodes", "IP:127.0.0.1,DNS:n1,DNS:n2,DNS:n3")
    files.mkdir()
    for path in (files, identity.cert.rename(files / "cert.pem"), identity.key.rename(files / "key.pem")):
        path.chmod(0o755)
    project = Project(site, "compose.yaml", 3, overlays=["compose-tls.yaml", "compose-http.yaml"])
    http_port = site.ports(3)
    project.env.update({f"REDOUBT_N{n + 1}_HTTP_PORT": str(http_port + n) for n in range(3)})
    project.env.update(REDOUBT_TLS_DIR=str(files))
    project.compose("up", "-d")
    run("docker", "exec", project.container("n3"), "redoubt", "status", "--wait", "60")
    with Client(project.ports["n2"], tls=authority.context()) as client:
        assert client.call_patiently("EVAL", "return cjson.encode({bit.bor(1, 2)})", 0) == b"[3]"
    with urllib.request.urlopen(f"http://{HOST}:{http_port + 2}/metrics", timeout=PATIENCE_SECONDS) as page:
        assert b'redoubt_node_info{name="n3"} 1' in page.read()
    result = project.compose("run", "--rm", "-T", "load", "--workload", "set", "--seconds", "1", "--json")
    assert json.loads(result)["ops_per_second"] > 0
