"""Servers under test: a Redoubt node, a cluster of them, and a Redis to compare with."""

import itertools
import json
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from harness.ports import HOST, is_listening, reserve_ports
from harness.process import BINARY, Process, Word, redoubt
from harness.resp import Client, Error
from harness.waiting import PATIENCE_SECONDS, wait_until


def status_at(port: int) -> dict[str, Any] | None:
    """REDOUBT STATUS, or None if the node does not give it."""
    try:
        with Client(port, timeout=5) as client:
            reply = client.call("REDOUBT", "STATUS")
    except OSError:
        return None
    return None if isinstance(reply, Error) else dict(json.loads(reply))


def is_settled(port: int) -> bool:
    """Whether the node finds the cluster healthy, every segment ready, and every member an owner."""
    status = status_at(port)
    if status is None or not status["healthy"]:
        return False
    segments = status["segments"]
    return (all(segment["state"] == "ready" for segment in segments)
            and len({segment["owner"] for segment in segments}) == min(len(status["nodes"]), len(segments)))


class Server(Process):
    """A process that speaks RESP on `port`."""

    def __init__(self, name: str, command: Sequence[Word], log_path: Path, port: int) -> None:
        super().__init__(name, command, log_path)
        self.port = port
        self._clients = ExitStack()

    def start(self) -> None:
        self.spawn()
        self.wait_listening()

    def wait_listening(self) -> None:
        wait_until(lambda: not self.running or is_listening(self.port), f"{self.name} listens")
        assert self.running, f"{self.name} ended with status {self.wait()}:\n{self.log()}"

    def restart(self) -> None:
        """Kills it with SIGKILL and starts it again."""
        self.kill()
        self.start()

    def client(self, timeout: float = PATIENCE_SECONDS) -> Client:
        """A new connection, closed with the server at the latest."""
        return self._clients.enter_context(Client(self.port, timeout))

    def call(self, *arguments: bytes | str | int | float) -> Any:
        """One command on a connection of its own."""
        with Client(self.port) as client:
            return client.call(*arguments)

    def close(self) -> None:
        self._clients.close()
        super().close()


class Node(Server):
    def __init__(self, name: str, directory: Path, port: int, options: Sequence[Word]) -> None:
        super().__init__(name, [BINARY, "serve", "--dir", directory, "--port", port, *options],
                         directory.with_suffix(".log"), port)
        self.directory = directory

    def set_option(self, option: str, value: Word) -> None:
        """Changes an option that it has, from the next start on."""
        self.command[self.command.index(option) + 1] = value

    def disk_bytes(self) -> int:
        total = 0
        for path in self.directory.iterdir():
            with suppress(FileNotFoundError):  # A running node removes files.
                total += path.stat().st_size
        return total

    def status(self) -> dict[str, Any]:
        return wait_until(lambda: status_at(self.port), f"{self.name} gives its status")

    def wait_healthy(self) -> None:
        def settled() -> bool:
            assert self.running, f"{self.name} has ended:\n{self.log()[-4000:]}"
            return is_settled(self.port)

        try:
            wait_until(settled, f"{self.name} finds the store healthy")
        except AssertionError as error:
            error.add_note(f"Problems: {(status_at(self.port) or {}).get('problems')}")
            raise


class Cluster:
    """Nodes named n1, n2 and so on. It can be indexed and iterated."""

    def __init__(self, nodes: list[Node], secret_file: Path) -> None:
        self.nodes = nodes
        self.secret_file = secret_file

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes)

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def named(self, name: str) -> Node:
        return next(node for node in self if node.name == name)

    def leader(self) -> Node:
        """As the first node sees it."""
        return self.named(wait_until(lambda: str(self[0].status()["leader"] or ""), "there is a leader"))

    def start(self) -> None:
        """Starts the nodes that are not running, without waiting for health."""
        stopped = [node for node in self if not node.running]
        for node in stopped:
            node.spawn()
        for node in stopped:
            node.wait_listening()

    def kill(self) -> None:
        """Kills every node before any can react to another's death."""
        for node in self:
            node.signal(signal.SIGKILL)
        for node in self:
            node.kill()

    def stop(self) -> None:
        for node in self:
            node.stop()

    def wait_healthy(self) -> None:
        for node in self:
            node.wait_healthy()

    def key_on(self, node: Node, prefix: str = "key") -> str:
        """A key whose segment that node owns now."""
        with Client(node.port) as client:
            for number in range(10000):
                if client.call("REDOUBT", "LOCATE", f"{prefix}:{number}")[1] == node.name.encode():
                    return f"{prefix}:{number}"
        raise AssertionError(f"{node.name} owns no segment")


class Site(ExitStack):
    """Makes servers under `directory`, and ends them all when it closes."""

    def __init__(self, directory: Path) -> None:
        super().__init__()
        self.directory = directory
        self.processes: list[Process] = []
        self._numbers = itertools.count(1)

    def ports(self, count: int = 1) -> int:
        """The first of `count` consecutive free ports."""
        return reserve_ports(self, count)

    def adopt(self, process: Process) -> None:
        self.processes.append(process)
        self.callback(process.close)

    def node(self, *options: Word, start: bool = True) -> Node:
        """A one-node store, healthy unless `start` is false."""
        node = Node("n1", self._new_directory("node") / "n1", self.ports(), options)
        self.adopt(node)
        if start:
            node.start()
            node.wait_healthy()
        return node

    def cluster(self, size: int = 3, *options: Word, start: bool = True) -> Cluster:
        """A cluster, healthy unless `start` is false."""
        home = self._new_directory("cluster")
        secret_file = home / "secret"
        redoubt("keygen", secret_file).check_returncode()
        names = [f"n{number + 1}" for number in range(size)]
        founders = ",".join(f"{name}={HOST}:{self.ports()}" for name in names)
        shared = ["--cluster", founders, "--secret-file", secret_file, *options]
        cluster = Cluster([Node(name, home / name, self.ports(), ["--name", name, *map(str, shared)])
                           for name in names], secret_file)
        for node in cluster:
            self.adopt(node)
        if start:
            cluster.start()
            cluster.wait_healthy()
        return cluster

    def joiner(self, cluster: Cluster, name: str, through: Node, *options: Word) -> Node:
        """A node on a blank directory that will join through another. It is not started, nor listed."""
        address = wait_until(lambda: next((str(node["address"] or "") for node in through.status()["nodes"]
                                           if node["name"] == through.name), ""), "it has an address")
        line: list[Word] = ["--name", name, "--peer", f"{HOST}:{self.ports()}", "--join", address,
                            "--secret-file", cluster.secret_file]
        node = Node(name, self._new_directory("joiner") / name, self.ports(), [*line, *options])
        self.adopt(node)
        return node

    def redis(self, *options: Word) -> Server:
        """A running redis-server that keeps nothing on disk."""
        home, port = self._new_directory("redis"), self.ports()
        command: list[Word] = ["redis-server", "--bind", HOST, "--port", port, "--dir", home, "--save", ""]
        server = Server("redis", [*command, *options], home / "redis.log", port)
        self.adopt(server)
        server.start()
        return server

    def _new_directory(self, kind: str) -> Path:
        directory = self.directory / f"{kind}-{next(self._numbers)}"
        directory.mkdir()
        return directory
