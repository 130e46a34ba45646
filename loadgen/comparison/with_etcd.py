"""Three members of etcd with its default timers. Its client is loadgen/etcdload."""

import http.client
from contextlib import closing
from pathlib import Path

from comparison.process import HOST, Process, free_port
from comparison.system import Data, Load, Outcome, System, run_client
from comparison.tools import ETCDLOAD, Failure, build_etcdload, install, run

# A request that was on its way to a dead leader is not answered, so a client that is to see the new
# leader soon must give up early.
_FAILOVER_TIMEOUT = "50ms"


class Etcd(System):
    def __init__(self, directory: Path, data: Data) -> None:
        super().__init__(directory, data)
        peers = {f"e{number}": f"http://{HOST}:{free_port()}" for number in (1, 2, 3)}
        self.ports = [free_port() for _ in peers]
        for (name, peer), port in zip(peers.items(), self.ports):
            url = f"http://{HOST}:{port}"
            self.servers.append(Process(
                ["etcd", "--name", name, "--data-dir", directory / name,
                 "--listen-client-urls", url, "--advertise-client-urls", url,
                 "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
                 "--initial-cluster", ",".join(map("=".join, peers.items()))], directory / f"{name}.log"))

    @classmethod
    def install(cls) -> str:
        install(["etcd-server"])
        build_etcdload()
        return f"etcd {run(['etcd', '--version']).split()[2]}"

    def is_ready(self) -> bool:
        return all('"health":"true"' in _get(port, "/health") for port in self.ports)

    def leader(self) -> int:
        for number, port in enumerate(self.ports):
            if "\netcd_server_is_leader 1" in _get(port, "/metrics"):
                return number
        raise Failure("etcd has no leader")

    def drive(self, load: Load, seconds: int, through: int | None = None) -> Outcome:
        assert load.workload == "set" and not load.zipfian, "all that etcdload does"
        return run_client([
            ETCDLOAD, "-nodes", self.addresses(through), "-seconds", seconds, "-clients", load.clients,
            "-pipeline", load.pipeline, "-keys", self.data.keys, "-value-size", self.data.value_bytes,
            "-timeout", "20s" if through is None else _FAILOVER_TIMEOUT])


def _get(port: int, path: str) -> str:
    with closing(http.client.HTTPConnection(HOST, port, timeout=5)) as connection:
        try:
            connection.request("GET", path)
            return connection.getresponse().read().decode()
        except (OSError, http.client.HTTPException):
            return ""
