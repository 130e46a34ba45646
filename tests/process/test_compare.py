"""loadgen/compare, at its smallest."""

import json
import os
import subprocess
from xml.etree import ElementTree

from harness.process import BINARY, REPOSITORY


def compare(directory, *options, status=0):
    command = [REPOSITORY / "loadgen" / "compare", "--out", directory / "out", "--dir", directory, *options]
    result = subprocess.run(command, env={**os.environ, "REDOUBT_BINARY": str(BINARY)}, capture_output=True,
                            text=True)
    assert result.returncode == status, result.stderr
    return result


def test_partial_runs_are_merged_into_the_page_the_chart_and_the_json(tmp_path):
    out = tmp_path / "out"
    compare(tmp_path, "--quick", "--cases", "restart-small", "--systems", "redoubt-1")
    page = out / "performance.md"
    page.write_text(f"Before.\n{page.read_text()}After.\n")
    compare(tmp_path, "--quick", "--cases", "set-1x1", "--systems", "redoubt-1,redis-1")

    results = json.loads((out / "performance.json").read_text())
    restart = results["cases"]["restart-small"]["redoubt-1"]
    assert 0 < restart["first_answer_ms"][0] <= restart["all_in_memory_ms"][0]
    ours, peer = (results["cases"]["set-1x1"][name]["ops_per_second"][0] for name in ("redoubt-1", "redis-1"))
    assert [(row["title"], row["ratio"]) for row in results["rows"]] == [
        ("1 node, SET 1x1", round(ours / peer, 3))]
    text = page.read_text()
    assert text.startswith("Before.\n") and text.endswith("After.\n")
    assert text.count("Each figure") == 1 and f"| {ours / peer:.2f}x |" in text
    assert "1 node, SET 1x1" in ElementTree.parse(out / "images" / "performance.svg").getroot().itertext()
    assert list(tmp_path.iterdir()) == [out]

    assert "another machine or scale" in compare(tmp_path, "--cases", "set-1x1", status=1).stderr
    assert "matches none" in compare(tmp_path, "--cases", "sett", status=2).stderr


def test_a_target_is_judged_by_the_medians_in_the_direction_that_is_better(tmp_path):
    def runs(first_answer_ms, all_in_memory_ms, resident_mb):
        return dict(first_answer_ms=first_answer_ms, all_in_memory_ms=all_in_memory_ms,
                    resident_mb=resident_mb)

    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "performance.json").write_text(json.dumps({
        "format": 1, "machine": "any", "key_divisor": 1, "versions": {}, "seconds": {"restart-large": 2},
        "cases": {"restart-large": {"redoubt-1": runs([40, 50, 900], [1000] * 3, [360, 400, 440]),
                                    "redis-1": runs([2000] * 3, [2000] * 3, [500] * 3)}}}))
    table = compare(tmp_path, "--render").stdout
    assert "| 40x sooner | ≥ 30x: met |" in table
    assert "| 2.00x sooner | ≥ 3x: **missed** |" in table
    assert "| 400 MB ±10% | 500 MB ±0% | 0.80x | ≤ 0.85x: met |" in table
