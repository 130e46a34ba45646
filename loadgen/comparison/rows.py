"""The rows of the report: which figures are held against which, and the targets."""

from dataclasses import dataclass

from comparison.results import Results, Summary

RATE = "ops_per_second"
_UNITS = {RATE: "/s", "ms": " ms", "mb": " MB", "failovers": ""}


@dataclass(frozen=True)
class Source:
    case: str
    system: str
    figure: str

    @property
    def unit(self) -> str:
        return next(unit for ending, unit in _UNITS.items() if self.figure.endswith(ending))

    def read(self, results: Results) -> Summary | None:
        return results.summary(self.case, self.system, self.figure)


@dataclass(frozen=True)
class Row:
    """Its ratio is `ours` over `base`, or with `sooner` the inverse."""

    title: str
    ours: Source
    base: Source
    target: float | None = None
    sooner: bool = False

    @property
    def more_is_better(self) -> bool:
        """Of the ratio."""
        return self.sooner or self.ours.figure == RATE

    def ratio(self, results: Results) -> Summary | None:
        """Of the medians, and of the runs that lie closest and furthest apart."""
        above, below = self.ours.read(results), self.base.read(results)
        if self.sooner:
            above, below = below, above
        if above is None or below is None or below.low == 0:
            return None
        return Summary(above.median / below.median, above.low / below.high, above.high / below.low)

    def is_met(self, results: Results) -> bool | None:
        ratio = self.ratio(results)
        if ratio is None or self.target is None:
            return None
        return ratio.median >= self.target if self.more_is_better else ratio.median <= self.target


def _versus(nodes: int, title: str, case: str, target: float | None = None, figure: str = RATE,
            sooner: bool = False) -> Row:
    return Row(f"{_nodes(nodes)}, {title}", Source(case, f"redoubt-{nodes}", figure),
               Source(case, f"redis-{nodes}", figure), target, sooner)


def _failover(title: str, figure: str, target: float | None = None) -> Row:
    return Row(f"3 nodes, pause when {title} is killed, against etcd",
               Source("failover", "redoubt-3", figure), Source("failover", "etcd", figure), target)


def _growth(nodes: int, title: str, case: str, base_case: str, target: float | None = None,
            figure: str = RATE) -> Row:
    return Row(f"{_nodes(nodes)}, {title}", Source(case, f"redoubt-{nodes}", figure),
               Source(base_case, f"redoubt-{nodes}", figure), target)


def _nodes(count: int) -> str:
    return "1 node" if count == 1 else f"{count} nodes"


THROUGHPUT = [
    _versus(3, "SET 1x1", "set-1x1", 1.0),
    _versus(3, "SET 50x1", "set-50x1", 1.5),
    _versus(3, "SET 50x16", "set-50x16", 1.5),
    _versus(3, "MULTI transfer 50x1", "transfer-50x1", 1.0),
    _versus(3, "INCR of one key 50x1", "hot-50x1", 1.2),
    _versus(3, "SET 50x16, Zipfian", "zipfian-50x16"),
    _versus(3, "GET 50x16", "get-50x16"),
    _versus(1, "SET 1x1", "set-1x1"),
    _versus(1, "SET 50x1", "set-50x1", 1.1),
    _versus(1, "SET 50x16", "set-50x16", 1.3),
    _versus(1, "SET 50x16, Zipfian", "zipfian-50x16"),
    _versus(1, "GET 50x16", "get-50x16", 1.0),
]

RECOVERY_AND_MEMORY = [
    _versus(1, "first right answer after SIGKILL", "restart-large", 30, "first_answer_ms", sooner=True),
    _versus(1, "all data in memory after SIGKILL", "restart-large", 3, "all_in_memory_ms", sooner=True),
    _versus(1, "resident memory after that", "restart-large", 0.85, "resident_mb"),
    _versus(1, "resident memory after writes", "memory-large", None, "resident_mb"),
    _versus(3, "resident memory of all, after writes", "memory-large", 0.35, "resident_mb"),
    _versus(1, "p99.9 of SET 50x1 during checkpoints", "checkpoint-50x1", 1.0, "p99.9_ms"),
    _versus(1, "p99.9 of 10,000 SET/s during checkpoints", "checkpoint-paced", 1.0, "p99.9_ms"),
    _failover("any one", "worst_ms", 1.0),
    _failover("a follower", "follower_ms"),
]

FALSE_FAILOVERS = Source("saturated", "redoubt-3", "failovers")

GROWTH = [
    _growth(1, "10x the keys: first right answer", "restart-large", "restart-small", 2, "first_answer_ms"),
    _growth(1, "10x the keys: all data in memory", "restart-large", "restart-small", 10, "all_in_memory_ms"),
    _growth(1, "10x the keys: resident memory", "memory-large", "memory-small", 10, "resident_mb"),
    _growth(1, "10x the keys: SET 50x16", "memory-large", "memory-small"),
    _growth(1, "10x the value size: resident memory", "memory-long-values", "memory-small", 10,
            "resident_mb"),
    _growth(1, "10x the value size: SET 50x16", "memory-long-values", "memory-small", 0.1),
    _growth(1, "10x the connections: SET 500x1", "set-500x1", "set-50x1"),
    _growth(3, "10x the connections: SET 500x1", "set-500x1", "set-50x1"),
    _growth(1, "Zipfian keys for uniform: SET 50x16", "zipfian-50x16", "set-50x16"),
    _growth(3, "Zipfian keys for uniform: SET 50x16", "zipfian-50x16", "set-50x16"),
]
