"""The results as an SVG picture: for each row, a bar from parity with the peer to Redoubt's advantage."""

import math
from html import escape

from comparison.results import Results
from comparison.rows import RECOVERY_AND_MEMORY, THROUGHPUT, Row
from comparison.table import times

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW_HEIGHT = 960, 380, 150, 84, 24
_INK, _FAINT = "#1f2328", "#d0d7de"
_COLOURS = {True: "#2b7bba", False: "#e08214", None: "#a8b1ba"}
_LEGEND = {True: "target met", False: "target missed", None: "no target"}


def _text(x: float, y: float, text: str, anchor: str = "start", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{_INK}"{more}>{escape(text)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, colour: str = _INK, width: float = 1) -> str:
    return (f'<line x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}" stroke="{colour}" '
            f'stroke-width="{width}"/>')


def _box(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y - 7:.1f}" width="{width:.1f}" height="14" fill="{colour}"/>'


def _doublings(row: Row, ratio: float) -> float:
    """How often the peer's merit must be doubled to give Redoubt's."""
    return math.log2(max(ratio, 1e-3)) * (1 if row.more_is_better else -1)


def _legend() -> list[str]:
    parts = []
    for place, (met, name) in enumerate(_LEGEND.items()):
        parts += [_box(16 + 125 * place, 50, 14, _COLOURS[met]), _text(36 + 125 * place, 54, name)]
    return [*parts, _line(390, 41, 390, 59, width=2.5), _text(399, 54, "target"),
            _line(465, 50, 490, 50), _text(497, 54, "range of the runs")]


def svg(results: Results) -> str:
    rows = [(row, ratio) for row in THROUGHPUT + RECOVERY_AND_MEMORY if (ratio := row.ratio(results))]
    marks = [_doublings(row, value) for row, ratio in rows
             for value in (ratio.low, ratio.high, row.target or 1)]
    first, last = math.floor(min([-1, *marks])), math.ceil(max([1, *marks]))
    bottom = _TOP + _ROW_HEIGHT * len(rows)

    def x_of(doublings: float) -> float:
        return _LEFT + (_WIDTH - _LEFT - _RIGHT) * (doublings - first) / (last - first)

    parts = [_text(16, 26, "Redoubt against its peer", more=' font-size="16" font-weight="bold"'), *_legend()]
    for step in range(first, last + 1):
        parts += [_line(x_of(step), _TOP - 4, x_of(step), bottom, _FAINT if step else _INK),
                  _text(x_of(step), bottom + 16, f"{2 ** abs(step)}x" if step else "equal", "middle")]
    parts += [_text(x_of(0) - 8, _TOP - 8, "← worse", "end"), _text(x_of(0) + 8, _TOP - 8, "better →")]
    for place, (row, ratio) in enumerate(rows):
        y = _TOP + _ROW_HEIGHT * (place + 0.5)
        end, low, high = (x_of(_doublings(row, value)) for value in (ratio.median, ratio.low, ratio.high))
        wording = "sooner" if row.sooner else "the rate" if row.more_is_better else (
            "the memory" if row.ours.unit == " MB" else "the time")
        parts += [_text(_LEFT - 12, y + 4, row.title, "end"),
                  _box(min(end, x_of(0)), y, abs(end - x_of(0)), _COLOURS[row.is_met(results)]),
                  _line(low, y, high, y),
                  _text(_WIDTH - _RIGHT + 14, y + 4, f"{times(ratio.median)} {wording}")]
        if row.target is not None:
            x = x_of(_doublings(row, row.target))
            parts.append(_line(x, y - 9, x, y + 9, width=2.5))
    height = bottom + 32
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
