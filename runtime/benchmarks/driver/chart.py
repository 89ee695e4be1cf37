"""The ratios as an SVG bar chart, and the memory that arenas hold as a curve."""

import math
from html import escape

from .tables import Comparison, held_bytes, size_text

_WIDTH = 870
_TOP = 64
_OURS = "#2f7d5b"
_WORSE = "#c8551b"
_RIVAL = "#666"

_BARS_LEFT = 200
_PIXELS_PER_RATIO = 170
_LONGEST_RATIO = 2.3  # A longer bar is cut off; its label still gives the figure.
_ROW_HEIGHT = 22

_CURVE_LEFT = 60
_CURVE_RIGHT = 780
_CURVE_BOTTOM = 320


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _rule(path: str, strong: bool = False) -> str:
    return f'<path d="{path}" stroke="{"#888" if strong else "#e4e4e4"}"/>'


def _picture(title: str, caption: str, bottom: int, parts: list[str]) -> str:
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 30}" '
        f'width="{_WIDTH}" font-family="sans-serif" font-size="13" role="img">',
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="16" y="26" font-size="16" font-weight="bold">{title}</text>',
        _text(16, 46, caption), *parts, "</svg>\n"])


def draw_ratios(comparisons: list[Comparison]) -> str:
    def x(ratio: float) -> float:
        return round(_BARS_LEFT + min(ratio, _LONGEST_RATIO) * _PIXELS_PER_RATIO, 1)

    bottom = _TOP + len(comparisons) * _ROW_HEIGHT
    parts = []
    for ratio in (0, 0.5, 1, 1.5, 2):
        parts += [_rule(f"M{x(ratio)} {_TOP - 6}V{bottom}", strong=ratio == 1),
                  _text(x(ratio), bottom + 16, f"{ratio:g}x", "middle")]
    for index, each in enumerate(comparisons):
        y = _TOP + index * _ROW_HEIGHT
        parts += [_text(_BARS_LEFT - 10, y + 12, each.row.title, "end"),
                  f'<rect x="{_BARS_LEFT}" y="{y}" width="{x(each.ratio) - _BARS_LEFT:.1f}" '
                  f'height="15" fill="{_WORSE if each.loses else _OURS}"/>',
                  _text(x(max(each.ratio, 1)) + 7, y + 12, f"{each.ratio:.2f} {each.rival_name}")]
    return _picture("Coppice's cost as a ratio to its best rival",
                    "Shorter is better. Tiny compares memory; the rest, time.", bottom, parts)


def draw_held(comparisons: list[Comparison]) -> str:
    """Takes two sizes or more, the least first."""
    sizes = [held_bytes(each) for each in comparisons]
    curves = [(comparisons[0].rival_name, _RIVAL, [each.rival.cost for each in comparisons]),
              ("Coppice", _OURS, [each.ours.cost for each in comparisons])]
    excess = max(max(values) for _, _, values in curves) - 1
    step = next(each for each in (0.1, 0.25, 0.5, math.ceil(excess / 8)) if excess <= 8 * each)
    steps = max(math.ceil(excess / step), 1)

    def x(size: int) -> float:
        share = math.log(size / sizes[0]) / math.log(sizes[-1] / sizes[0])
        return round(_CURVE_LEFT + share * (_CURVE_RIGHT - _CURVE_LEFT), 1)

    def y(held: float) -> float:
        return round(_CURVE_BOTTOM - (held - 1) / (steps * step) * (_CURVE_BOTTOM - _TOP), 1)

    parts = []
    for held in (1 + step * index for index in range(steps + 1)):
        parts += [_rule(f"M{_CURVE_LEFT} {y(held)}H{_CURVE_RIGHT}", strong=held == 1),
                  _text(_CURVE_LEFT - 8, y(held) + 4, f"{held:g}", "end")]
    for size in (each for each in sizes if each & (each - 1) == 0):
        parts += [_rule(f"M{x(size)} {_TOP}V{_CURVE_BOTTOM}"),
                  _text(x(size), _CURVE_BOTTOM + 18, size_text(size), "middle")]
    for index, (name, colour, values) in enumerate(curves):
        points = " ".join(f"{x(size)},{y(held)}" for size, held in zip(sizes, values))
        key_y = _TOP + 24 - 20 * index
        parts += [f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>',
                  f'<path d="M{_CURVE_RIGHT + 8} {key_y}h16" stroke="{colour}" stroke-width="2"/>',
                  _text(_CURVE_RIGHT + 28, key_y + 4, name)]
    return _picture("Resident bytes for each byte asked",
                    "Many live arenas of one size, by that size. Lower is better.",
                    _CURVE_BOTTOM, parts)
