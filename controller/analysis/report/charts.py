"""Line and bar charts as SVG that needs no style sheet."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from controller.analysis.report.axes import Axis, Scale
from controller.analysis.report.markup import Markup, tag

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness, and two more.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4ca5", "#8c6d31")
INK, FAINT_INK, GRID = "#1f2933", "#616e7c", "#e4e7eb"

_WIDTH, _HEIGHT = 540, 320
_LEFT, _RIGHT, _BOTTOM = 70, 32, 46
_LETTER_WIDTH = 6.6
_LONGEST_NAME = 30


@dataclass(frozen=True)
class Line:
    name: str
    points: Sequence[tuple[float, float]]
    colour: str = FAINT_INK
    dashed: bool = False
    steps: bool = False
    """Whether each value holds until the next point."""
    dots: bool = False
    margins: Sequence[float] = ()
    """For each point, how far its interval reaches up and down."""

    def intervals(self) -> Iterator[tuple[float, float, float]]:
        """Where each is, and its two ends."""
        for (at, value), margin in zip(self.points, self.margins, strict=False):
            if margin:
                yield at, value - margin, value + margin


def svg(title: str, width: int, height: float, *parts: str) -> Markup:
    return tag(
        "svg",
        tag("rect", width=width, height=height, fill="#fff"),
        *parts,
        viewBox=f"0 0 {width} {height}",
        role="img",
        aria_label=title,
        font_family="system-ui, sans-serif",
        font_size=12,
        fill=INK,
    )


def text(words: str, x: float, y: float, anchor: str = "middle", **attributes: object) -> Markup:
    return tag("text", words, x=round(x, 1), y=round(y + 4, 1), text_anchor=anchor, **attributes)


def x_axis(axis: Axis, scale: Scale, top: float, bottom: float) -> Iterator[Markup]:
    free_from = 0.0
    for mark in sorted(scale.marks):
        x, label = scale(mark), axis.show(mark)
        yield tag("path", d=f"M{x} {top}V{bottom}", stroke=GRID)
        if x - len(label) * _LETTER_WIDTH / 2 >= free_from:
            yield text(label, x, bottom + 13, fill=FAINT_INK)
            free_from = x + len(label) * _LETTER_WIDTH / 2 + 4
    yield text(axis.title, (scale(min(scale.marks)) + scale(max(scale.marks))) / 2, bottom + 33)


def line_chart(title: str, lines: Sequence[Line], x: Axis, y: Axis) -> Markup:
    parts, top = _legend(lines)
    bottom = _HEIGHT - _BOTTOM
    ends = [end for line in lines for _, *interval in line.intervals() for end in interval]
    up = Scale(y, [*ends, *(point[1] for line in lines for point in line.points)], bottom, top)
    start = max(_LEFT, 32 + round(_LETTER_WIDTH * max(len(y.show(mark)) for mark in up.marks)))
    across = Scale(x, (point[0] for line in lines for point in line.points), start, _WIDTH - _RIGHT)
    parts += x_axis(x, across, top, bottom)
    for mark in up.marks:
        parts.append(tag("path", d=f"M{start} {up(mark)}H{_WIDTH - _RIGHT}", stroke=GRID))
        parts.append(text(y.show(mark), start - 7, up(mark), "end", fill=FAINT_INK))
    parts.append(text(y.title, -(top + bottom) / 2, 8, transform="rotate(-90)"))
    # The first line is the one that matters most, so it goes on top.
    for line in reversed(lines):
        pixels = [(across(at), up(value)) for at, value in line.points]
        moves = (f"H{at}V{value}" if line.steps else f"L{at} {value}" for at, value in pixels[1:])
        parts.append(_stroke(line, "M{} {}".format(*pixels[0]) + "".join(moves)))
        for at, low, high in line.intervals():
            path = f"M{across(at) - 4:.1f} {up(low)}h8m-4 0V{up(high)}m-4 0h8"
            hint = tag("title", f"{line.name}: {y.show(low)} to {y.show(high)} at {x.show(at)}")
            parts.append(tag("path", hint, d=path, fill="none", stroke=line.colour, stroke_width=1.2))
        for (at, value), (left, height) in zip(line.points if line.dots else (), pixels, strict=False):
            hint = tag("title", f"{line.name}: {y.show(value)} at {x.show(at)}")
            parts.append(tag("circle", hint, cx=left, cy=height, r=3, fill=line.colour))
    return svg(title, _WIDTH, _HEIGHT, *parts)


def ratio_chart(title: str, bars: Sequence[tuple[str, float, str]], x: Axis) -> Markup:
    """A bar for each name, ratio and colour. It is pale up to 1."""
    left, bottom = max(110, _room_for(bar[0] for bar in bars)), _HEIGHT - _BOTTOM
    across = Scale(x, (ratio for _, ratio, _ in bars), left, _WIDTH - 60)
    parts = list(x_axis(x, across, 12, bottom))
    pitch = (bottom - 12) / len(bars)
    thickness = round(min(28, 0.65 * pitch), 1)
    for place, (name, ratio, colour) in enumerate(bars):
        middle = round(12 + (place + 0.5) * pitch, 1)
        for start, stop, opacity in ((0, 1, 0.3), (1, ratio, 1)):
            path = f"M{across(start)} {middle}H{across(stop)}"
            parts.append(tag("path", d=path, stroke=colour, stroke_width=thickness, opacity=opacity))
        parts += (
            text(name[-_LONGEST_NAME:], left - 8, middle, "end"),
            text(f"{ratio:,.2f}", across(ratio) + 6, middle, "start"),
        )
    parts.append(_stroke(Line("lower bound", (), dashed=True), f"M{across(1)} 12V{bottom}"))
    return svg(title, _WIDTH, _HEIGHT, *parts)


def interval_chart(title: str, bars: Sequence[tuple[str, float, float, str]], x: Axis) -> Markup:
    """A bar for each name, value, margin and colour."""
    left, bottom = _room_for(bar[0] for bar in bars), _HEIGHT - _BOTTOM
    ends = (value + sign * margin for _, value, margin, _ in bars for sign in (-1, 1))
    across = Scale(x, ends, left, _WIDTH - _RIGHT)
    parts = list(x_axis(x, across, 12, bottom))
    pitch = (bottom - 12) / len(bars)
    for place, (name, value, margin, colour) in enumerate(bars):
        middle, hint = round(12 + (place + 0.5) * pitch, 1), tag("title", f"{name}: {x.show(value)}")
        path, thickness = f"M{across(0)} {middle}H{across(value)}", round(min(28, 0.65 * pitch), 1)
        parts.append(tag("path", hint, d=path, stroke=colour, stroke_width=thickness))
        parts.append(text(name[-_LONGEST_NAME:], left - 8, middle, "end"))
        if margin:
            path = f"M{across(value - margin)} {middle - 4:.1f}v8m0 -4H{across(value + margin)}m0 -4v8"
            parts.append(tag("path", d=path, fill="none", stroke=INK, stroke_width=1.2))
    return svg(title, _WIDTH, _HEIGHT, *parts)


def _room_for(names: Iterable[str]) -> int:
    return 16 + round(_LETTER_WIDTH * min(_LONGEST_NAME, max(map(len, names))))


def _stroke(line: Line, path: str) -> Markup:
    return tag(
        "path",
        tag("title", line.name),
        d=path,
        fill="none",
        stroke=line.colour,
        stroke_width=1.4 if line.dashed else 1.8,
        stroke_linejoin="round",
        stroke_dasharray="5 3" if line.dashed else None,
    )


def _legend(lines: Sequence[Line]) -> tuple[list[Markup], float]:
    """Return its parts, and where the plot can start below it."""
    parts: list[Markup] = []
    x, y = float(_LEFT), 12
    for line in lines:
        width = 36 + 7 * len(line.name)
        if x + width > _WIDTH:
            x, y = _LEFT, y + 17
        parts += _stroke(line, f"M{x} {y}h18"), text(line.name, x + 23, y, "start")
        x += width
    return parts, y + 20
