"""What is measured, on which systems and over what data."""

from dataclasses import dataclass

from comparison import trials
from comparison.system import Data, Load, System
from comparison.with_etcd import Etcd
from comparison.with_postgres import Postgres
from comparison.with_redis import Redis, ReplicatedRedis, VolatileRedis
from comparison.with_redoubt import Redoubt, RedoubtCluster

SYSTEMS: dict[str, type[System]] = {
    "redoubt-3": RedoubtCluster, "redis-3": ReplicatedRedis, "redoubt-1": Redoubt, "redis-1": Redis,
    "redis-volatile": VolatileRedis, "etcd": Etcd, "postgresql": Postgres,
}


@dataclass(frozen=True)
class Case:
    name: str
    data: Data
    systems: tuple[str, ...]
    trial: trials.Trial
    workload: str = "set"  # Its keys are loaded beforehand.
    seconds: int = 3


_THREE = ("redoubt-3", "redis-3")
_ONE = ("redoubt-1", "redis-1")
_RESP = (*_THREE, *_ONE, "redis-volatile")

_USUAL = Data(1_000_000)
_LARGE = Data(3_000_000)
_SMALL = Data(300_000)
_LONG_VALUES = Data(300_000, value_bytes=1000)

# Pipelined writes make Redis rewrite its log every few seconds. A short run would fall inside a rewrite or
# between two, and be off several times over.
_SECONDS_OF_PIPELINED_WRITES = 12


def _throughput(name: str, load: Load, *systems: str) -> Case:
    rewrites = load.workload == "set" and load.pipeline > 1
    seconds = _SECONDS_OF_PIPELINED_WRITES if rewrites else Case.seconds
    return Case(name, _USUAL, systems, trials.throughput(load), load.workload, seconds)


# Neighbours with the same data share their servers.
CASES = [
    _throughput("set-1x1", Load("set", 1), *_RESP, "etcd"),
    _throughput("set-50x1", Load("set", 50), *_RESP, "etcd"),
    _throughput("set-500x1", Load("set", 500), *_THREE, *_ONE),
    _throughput("set-50x16", Load("set", 50, 16), *_RESP, "etcd"),
    _throughput("zipfian-50x16", Load("set", 50, 16, zipfian=True), *_RESP),
    _throughput("get-50x16", Load("get", 50, 16), *_RESP),
    _throughput("hot-50x1", Load("hot", 50), *_THREE, "redis-volatile"),
    Case("saturated", _USUAL, ("redoubt-3",), trials.saturated),
    Case("failover", _USUAL, ("redoubt-3", "etcd"), trials.failover),
    _throughput("transfer-50x1", Load("bank", 50), *_THREE, "redis-volatile", "postgresql"),

    Case("memory-large", _LARGE, (*_THREE, *_ONE), trials.throughput_and_memory),
    Case("restart-large", _LARGE, _ONE, trials.restart),
    Case("checkpoint-50x1", _LARGE, _ONE, trials.during_checkpoints(Load("set", 50))),
    Case("checkpoint-paced", _LARGE, _ONE, trials.during_checkpoints(Load("set", 50, rate=10_000))),

    Case("memory-small", _SMALL, _ONE, trials.throughput_and_memory),
    Case("restart-small", _SMALL, _ONE, trials.restart),

    Case("memory-long-values", _LONG_VALUES, _ONE, trials.throughput_and_memory),
]
