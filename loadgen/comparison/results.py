"""Every figure of every run, and the JSON file that keeps them."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

from comparison.tools import Failure

FORMAT = 1

Samples = dict[str, list[float]]  # For each figure, its value in each run.


@dataclass(frozen=True)
class Summary:
    median: float
    low: float
    high: float


@dataclass
class Results:
    machine: str
    key_divisor: int
    versions: dict[str, str] = field(default_factory=dict)  # By system.
    seconds: dict[str, int] = field(default_factory=dict)  # By case.
    cases: dict[str, dict[str, Samples]] = field(default_factory=dict)  # By case, then by system.

    def summary(self, case: str, system: str, figure: str) -> Summary | None:
        values = self.cases.get(case, {}).get(system, {}).get(figure)
        return Summary(statistics.median(values), min(values), max(values)) if values else None

    def save(self, path: Path, rows: list[dict[str, object]]) -> None:
        """`rows` are for other readers: load() has no need of them."""
        path.write_text(json.dumps({"format": FORMAT, "rows": rows, **asdict(self)}, indent=1) + "\n")

    @staticmethod
    def load(path: Path) -> "Results":
        try:
            stored = json.loads(path.read_text())
            if stored["format"] != FORMAT:
                raise Failure(f"{path} has format {stored['format']}, and not {FORMAT}")
            return Results(stored["machine"], stored["key_divisor"], stored["versions"], stored["seconds"],
                           stored["cases"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise Failure(f"cannot read the earlier results in {path}: {error!r}") from error
