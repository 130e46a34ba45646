"""One PostgreSQL, which flushes each commit. Its client is pgbench."""

import os
import re
import secrets
import shutil
import signal
from pathlib import Path

from comparison.process import HOST, Process, free_port
from comparison.system import Data, Load, Outcome, System
from comparison.tools import Failure, Word, install, run

_CONNECTING_SECONDS = 2  # pgbench counts connecting towards its time limit, though not towards its rate.

# One prepared statement, so one round trip, as a pipelined MULTI is.
_TRANSFER = r"""\set payer random(1, :accounts)
\set payee 1 + (:payer + random(0, :accounts - 2)) % :accounts
\set amount random(1, 100)
UPDATE accounts SET balance = balance + CASE id WHEN :payee THEN 1 ELSE -1 END * :amount
    WHERE id IN (:payer, :payee);
"""


def _program(name: str) -> Path:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    if not found:
        raise Failure(f"there is no {name} under /usr/lib/postgresql")
    return found[-1]


class Postgres(System):
    def __init__(self, directory: Path, data: Data) -> None:
        super().__init__(directory, data)
        self.ports = [free_port()]
        self._preloaded = False
        password = secrets.token_hex()
        self._env = {"PGHOST": HOST, "PGPORT": str(self.ports[0]), "PGUSER": "bank", "PGPASSWORD": password,
                     "PGDATABASE": "postgres"}
        (directory / "transfer.sql").write_text(_TRANSFER)
        (directory / "password").write_text(password)
        as_user = []
        if os.geteuid() == 0:  # It refuses to run as root.
            as_user = ["--reuid", "postgres", "--regid", "postgres", "--clear-groups"]
            for path in (directory, directory / "password"):
                shutil.chown(path, "postgres")
        # With SCRAM, pgbench would spend most of a short run on logging in.
        run(["setpriv", *as_user, _program("initdb"), "--no-sync", "--locale", "C", "--username", "bank",
             "--auth", "md5", "--pwfile", directory / "password", directory / "data"])
        command: list[Word] = [_program("postgres"), "-D", directory / "data", "-h", HOST,
                               "-p", self.ports[0], "-k", "", "-c", "shared_buffers=1GB"]
        self.servers = [Process(command, directory / "postgres.log", as_user)]

    @classmethod
    def install(cls) -> str:
        install(["postgresql"])
        return f"PostgreSQL {run([_program('postgres'), '--version']).split()[2]}"

    def is_ready(self) -> bool:
        try:
            run([_program("pg_isready")], self._env)
        except Failure:
            return False
        return True

    def preload(self, workload: str) -> None:
        assert workload == "bank", "all that it is measured on"
        if self._preloaded:
            return
        for statement in (
                "CREATE TABLE accounts (id int PRIMARY KEY, balance bigint NOT NULL) WITH (fillfactor = 90)",
                f"INSERT INTO accounts SELECT generate_series(1, {self.data.keys}), 1000",
                "VACUUM ANALYZE accounts"):
            run([_program("psql"), "--no-psqlrc", "--command", statement], self._env)
        self._preloaded = True

    def drive(self, load: Load, seconds: int, through: int | None = None) -> Outcome:
        report = run([_program("pgbench"), "--no-vacuum", "--protocol", "prepared", "--client", load.clients,
                      "--time", seconds + _CONNECTING_SECONDS, "--define", f"accounts={self.data.keys}",
                      "--file", self.directory / "transfer.sql"], self._env)
        rate = re.search(r"^tps = ([\d.]+)", report, re.MULTILINE)
        if rate is None:
            raise Failure(f"pgbench gave no rate:\n{report}")
        return Outcome(float(rate[1]))

    def close(self) -> None:
        self.servers[0].end(signal.SIGQUIT)  # SIGKILL would leave its shared memory behind.
