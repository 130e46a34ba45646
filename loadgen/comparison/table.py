"""The results as Markdown tables."""

from collections.abc import Iterable
from dataclasses import replace

from comparison.results import Results
from comparison.rows import FALSE_FAILOVERS, GROWTH, RECOVERY_AND_MEMORY, THROUGHPUT, Row, Source

BEGIN_MARK = "<!-- loadgen/compare writes from here ... -->"
END_MARK = "<!-- ... to here. -->"

_BESIDE = {"redis-volatile": "Redis, no persistence", "etcd": "etcd", "postgresql": "PostgreSQL"}


def number(value: float) -> str:
    """To three digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def times(ratio: float) -> str:
    return f"{ratio:.2f}x" if ratio < 10 else f"{ratio:.0f}x"


def _figure(source: Source, results: Results) -> str:
    summary = source.read(results)
    if summary is None:
        return ""
    spread = (summary.high - summary.low) / 2 / summary.median if summary.median else 0
    errors = sum(results.cases[source.case][source.system].get("errors", []))
    return f"{number(summary.median)}{source.unit} ±{spread:.0%}" + (f", {errors:,.0f} errors" * (errors > 0))


def _ratio(row: Row, results: Results) -> str:
    ratio = row.ratio(results)
    return "" if ratio is None else times(ratio.median) + " sooner" * row.sooner


def _target(row: Row, results: Results) -> str:
    if row.target is None:
        return ""
    verdict = "met" if row.is_met(results) else "**missed**"
    return f"{'≥' if row.more_is_better else '≤'} {row.target:g}x: {verdict}"


def _cells(row: Row, results: Results) -> list[str]:
    return [row.title, _figure(row.ours, results), _figure(row.base, results), _ratio(row, results),
            _target(row, results)]


def _of_peer(row: Row) -> Row:
    system = row.ours.system.replace("redoubt", "redis")
    return replace(row, ours=replace(row.ours, system=system), base=replace(row.base, system=system))


def _table(heads: list[str], rows: Iterable[list[str]]) -> str:
    """Leaves out the rows that were not measured."""
    lines = [f"| {' | '.join(cells)} |" for cells in rows if cells[3]]
    return "\n".join([f"| {' | '.join(heads)} |", "|---" * len(heads) + "|", *lines]) if lines else ""


def _span(values: Iterable[int]) -> str:
    low, *_, high = sorted(2 * list(values))
    return str(low) if low == high else f"{low} to {high}"


def _setting(results: Results) -> str:
    runs = _span(len(values) for case in results.cases.values() for samples in case.values()
                 for values in samples.values())
    text = (f"Each figure is the median of {runs} {'run' if runs == '1' else 'runs'} of "
            f"{_span(results.seconds.values())} s, ± half the distance between the lowest and the highest.\n"
            f"Everything shared one machine: {results.machine}.\n"
            f"{', '.join(dict.fromkeys(results.versions.values()))}.")
    if results.key_divisor > 1:
        text += f"\n**A trial run, with 1/{results.key_divisor} of the keys.**"
    return text


def _false_failovers(results: Results) -> str:
    counts = results.cases.get(FALSE_FAILOVERS.case, {}).get(FALSE_FAILOVERS.system)
    if not counts:
        return ""
    count = sum(counts[FALSE_FAILOVERS.figure])
    return (f"False failovers with every core saturated: {count:.0f} "
            f"(target 0: {'**missed**' if count else 'met'}).")


def markdown(results: Results) -> str:
    heads = ["Redoubt", "peer", "ratio", "target"]
    parts = [
        _setting(results),
        _table(["connections x pipeline", *heads, *_BESIDE.values()],
               ([*_cells(row, results), *(_figure(replace(row.ours, system=system), results)
                                          for system in _BESIDE)] for row in THROUGHPUT)),
        _table(["recovery, memory and pauses", *heads],
               (_cells(row, results) for row in RECOVERY_AND_MEMORY)),
        _false_failovers(results),
        _table(["Redoubt against itself", "with the change", "without", "ratio", "target", "peer's ratio"],
               ([*_cells(row, results), _ratio(_of_peer(row), results)] for row in GROWTH)),
    ]
    return "\n\n".join(part for part in parts if part) + "\n"


def into_page(page: str, tables: str) -> str:
    """Replaces what lies between the marks. A page without them gets them at its end."""
    before, _, rest = page.partition(BEGIN_MARK)
    after = rest.partition(END_MARK)[2] or "\n"
    return f"{before}{BEGIN_MARK}\n\n{tables}\n{END_MARK}{after}"
