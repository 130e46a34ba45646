"""The command line."""

import argparse
import os
import re
import signal
import sys
from contextlib import closing
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from comparison import chart, rows, table
from comparison.bench import Bench
from comparison.cases import CASES, SYSTEMS, Case
from comparison.results import Results
from comparison.tools import BUILD, REPOSITORY, Failure, build_redoubt, run

_QUICK_KEY_DIVISOR = 100


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 on, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="loadgen/compare", allow_abbrev=False,
        description="Measures Redoubt against Redis, etcd and PostgreSQL, which it installs if they are "
                    "missing. It writes performance.md, performance.json and images/performance.svg.",
        epilog=f"Cases: {', '.join(case.name for case in CASES)}. Systems: {', '.join(SYSTEMS)}. "
               "Example: loadgen/compare --cases 'set-*,failover' --runs 5 --seconds 10")
    add = parser.add_argument
    add("--cases", metavar="PATTERN,...", help="only these; the earlier results of the others are kept")
    add("--systems", metavar="PATTERN,...", help="only these, likewise")
    add("--runs", type=_positive, metavar="N", help="of each case on each system (default: 3)")
    add("--seconds", type=_positive, metavar="S", help="of each run (default: 3; pipelined writes: 12)")
    add("--quick", action="store_true",
        help=f"a trial: 1/{_QUICK_KEY_DIVISOR} of the keys, one run of 1 s, written to build/compare")
    add("--out", type=Path, metavar="DIR", help="where to write (default: docs)")
    add("--dir", type=Path, default=Path("/var/tmp"), metavar="DIR",
        help="on the disk to measure, for the servers' files (default: /var/tmp)")
    add("--render", action="store_true", help="measure nothing, and write the earlier results again")
    return parser


def _choose(parser: argparse.ArgumentParser, patterns: str | None, names: list[str]) -> set[str]:
    chosen = set()
    for pattern in ("*" if patterns is None else patterns).split(","):
        matches = {name for name in names if fnmatchcase(name, pattern)}
        if not matches:
            parser.error(f"{pattern!r} matches none of {', '.join(names)}")
        chosen |= matches
    return chosen


def _chosen_cases(parser: argparse.ArgumentParser, options: argparse.Namespace) -> list[Case]:
    names = _choose(parser, options.cases, [case.name for case in CASES])
    systems = _choose(parser, options.systems, list(SYSTEMS))
    cases = [replace(case, systems=tuple(name for name in case.systems if name in systems))
             for case in CASES if case.name in names and systems.intersection(case.systems)]
    if not cases:
        parser.error("none of those cases runs on any of those systems")
    return cases


def _machine(directory: Path) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    files = run(["df", "--output=fstype", directory.resolve()]).split()[-1]
    return f"{len(os.sched_getaffinity(0))} cores ({model[1] if model else os.uname().machine}), {files}"


def _write(results: Results, out: Path) -> None:
    (out / "images").mkdir(parents=True, exist_ok=True)
    results.save(out / "performance.json", [
        {"title": row.title, "ratio": round(ratio.median, 3), "target": row.target,
         "met": row.is_met(results)}
        for row in rows.THROUGHPUT + rows.RECOVERY_AND_MEMORY + rows.GROWTH if (ratio := row.ratio(results))])
    (out / "images" / "performance.svg").write_text(chart.svg(results), "utf-8")
    page = out / "performance.md"
    tables = f"![Redoubt against its peer](images/performance.svg)\n\n{table.markdown(results)}"
    page.write_text(table.into_page(page.read_text("utf-8") if page.exists() else "", tables), "utf-8")


def _starting_results(options: argparse.Namespace, stored: Path) -> Results:
    fresh = Results(_machine(options.dir), _QUICK_KEY_DIVISOR if options.quick else 1)
    if (options.cases is None and options.systems is None) or not stored.exists():
        return fresh
    earlier = Results.load(stored)
    if (earlier.machine, earlier.key_divisor) != (fresh.machine, fresh.key_divisor):
        raise Failure(f"{stored} is from another machine or scale, so this run cannot be merged into it. "
                      "Give another --out.")
    return earlier


def _measure(cases: list[Case], options: argparse.Namespace, results: Results, out: Path) -> list[str]:
    """Writes the results after each case. Returns the cases that failed."""
    build_redoubt()
    for name in dict.fromkeys(name for case in cases for name in case.systems):
        results.versions[name] = SYSTEMS[name].install()
    runs = options.runs or (1 if options.quick else 3)
    failed = []
    with closing(Bench(options.dir, results.key_divisor)) as bench:
        for case in cases:
            seconds = options.seconds or (1 if options.quick else case.seconds)
            try:
                samples = bench.measure(case, runs, seconds)
            except Failure as failure:
                print(f"compare: {case.name}: {failure}", file=sys.stderr)
                failed.append(case.name)
                bench.clear()
                continue
            results.cases.setdefault(case.name, {}).update(samples)
            results.seconds[case.name] = seconds
            _write(results, out)
    return failed


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    cases = _chosen_cases(parser, options)
    out = options.out or (BUILD / "compare" if options.quick else REPOSITORY / "docs")
    failed = []
    if options.render:
        results = Results.load(out / "performance.json")
        _write(results, out)
    else:
        out.mkdir(parents=True, exist_ok=True)
        results = _starting_results(options, out / "performance.json")
        failed = _measure(cases, options, results, out)
    if results.cases:
        print(table.markdown(results), end="")
    if failed:
        raise Failure(f"could not measure {', '.join(failed)}")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"compare: {error}")
    except KeyboardInterrupt:
        sys.exit("compare: interrupted; the cases that were finished are written")
