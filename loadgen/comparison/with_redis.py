"""Redis: durable, durable and replicated, or with no persistence. Other options keep their defaults."""

from pathlib import Path

from comparison.process import HOST, Process, free_port
from comparison.resp_system import RespSystem
from comparison.system import Data
from comparison.tools import Word, install, run


class Redis(RespSystem):
    persistence = ["--appendonly", "yes", "--appendfsync", "always"]
    replicas = 0

    def __init__(self, directory: Path, data: Data) -> None:
        super().__init__(directory, data)
        self.ports = [free_port() for _ in range(1 + self.replicas)]
        if self.replicas > 0:
            self.client_options = ["--wait", 1]
        for number, port in enumerate(self.ports):
            home = directory / f"r{number + 1}"
            home.mkdir()
            command: list[Word] = [
                "redis-server", "--bind", HOST, "--port", port, "--dir", home, "--save", "",
                *self.persistence, "--repl-diskless-sync-delay", 0,
                # A replica that falls behind is not to be cut off and synchronised anew.
                "--client-output-buffer-limit", "replica 0 0 0"]
            if number > 0:
                command += ["--replicaof", HOST, self.ports[0]]
            self.servers.append(Process(command, home.with_suffix(".log")))

    @classmethod
    def install(cls) -> str:
        install(["redis-server"])
        return f"Redis {run(['redis-server', '--version']).split('v=')[1].split()[0]}"

    def is_ready(self) -> bool:
        primary, *replicas = infos = [self._info(server) for server in range(len(self.servers))]
        return all(self._is_idle(info) for info in infos) and all(
            replica["master_link_status"] == "up" and f"slave{number}" in primary
            and "state=online" in primary[f"slave{number}"]
            and replica["slave_repl_offset"] == primary["master_repl_offset"]
            for number, replica in enumerate(replicas))

    def checkpoint(self) -> None:
        self.ask("BGREWRITEAOF")  # Refused only if one has begun by itself.
        self.wait_for(lambda: self._is_idle(self._info(0)), "the rewrite ends")

    def prepare_for_restart(self) -> None:
        self.wait_for(self.is_ready, "it is ready")
        self.checkpoint()

    def addresses(self, through: int | None) -> str:
        return super().addresses(through or 0)

    def _info(self, server: int) -> dict[str, str]:
        lines = (self.ask("INFO", server=server) or "").splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    @staticmethod
    def _is_idle(info: dict[str, str]) -> bool:
        chores = ("loading", "aof_rewrite_in_progress", "aof_rewrite_scheduled", "rdb_bgsave_in_progress")
        return all(info.get(chore) == "0" for chore in chores)


class ReplicatedRedis(Redis):
    replicas = 2


class VolatileRedis(Redis):
    persistence = []
