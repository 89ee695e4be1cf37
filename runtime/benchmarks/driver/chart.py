"""The table of ratios as an SVG bar chart."""

from html import escape

from .tables import Comparison

_WIDTH = 870
_BARS_LEFT = 270
_PIXELS_PER_RATIO = 200
_LONGEST_RATIO = 2.4  # A longer bar is cut off; its label still gives the figure.
_TOP = 64
_ROW_HEIGHT = 26


def _x(ratio: float) -> float:
    return round(_BARS_LEFT + min(ratio, _LONGEST_RATIO) * _PIXELS_PER_RATIO, 1)


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'


def _bar(comparison: Comparison, y: int) -> list[str]:
    colour = "#c8551b" if comparison.missed else "#2f7d5b"
    target = comparison.row.target or 0
    label = f"{comparison.ratio:.2f}" + (", missed" if comparison.missed else "")
    return [
        _text(_BARS_LEFT - 10, y + 13, f"{comparison.row.title} / {comparison.rival_name}", "end"),
        f'<rect x="{_BARS_LEFT}" y="{y}" width="{_x(comparison.ratio) - _BARS_LEFT:.1f}" '
        f'height="17" fill="{colour}"/>',
        f'<path d="M{_x(target)} {y - 3}v23" stroke="#111" stroke-width="2"/>',
        _text(_x(max(comparison.ratio, target, 1)) + 7, y + 13, label),
    ]


def draw(comparisons: list[Comparison]) -> str:
    """A bar for each row that has a target."""
    shown = [each for each in comparisons if each.row.target is not None]
    bottom = _TOP + len(shown) * _ROW_HEIGHT
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 30}" '
        f'width="{_WIDTH}" font-family="sans-serif" font-size="13" role="img">',
        '<rect width="100%" height="100%" fill="#fff"/>',
        '<text x="16" y="26" font-size="16" font-weight="bold">'
        "Coppice's cost as a ratio to its best rival</text>",
        _text(16, 46, "Shorter is better. The black tick is the target. "
              "Tiny compares memory; the rest, time."),
    ]
    for ratio in (0, 0.5, 1, 1.5, 2):
        parts.append(f'<path d="M{_x(ratio)} {_TOP - 6}V{bottom}" '
                     f'stroke="{"#888" if ratio == 1 else "#e4e4e4"}"/>')
        parts.append(_text(_x(ratio), bottom + 16, f"{ratio:g}x", "middle"))
    for index, comparison in enumerate(shown):
        parts += _bar(comparison, _TOP + index * _ROW_HEIGHT)
    return "\n".join([*parts, "</svg>\n"])
