"""A figure as a few plain shapes, in millimetres from the top left, which SVG and PDF both draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auricle.core.model.spans import true_runs

# The text column of an A4 page, and seven seconds of ECG with their calibration pulse.
WIDTH_MM = 180.0
# Shapes are written in whole units, which keeps them short. On ECG paper, one is 2 ms or 5 µV.
UNITS_PER_MM = 20

INK, MUTED, RULE = "#1c2733", "#566371", "#d8dee4"
RED, AMBER, BLUE, GREEN, GREY = "#b3312c", "#c77d0a", "#2b6390", "#2c7358", "#868f99"
PURPLE = "#6b3fa0"

Points = NDArray[np.float64]  # rows of x and y


@dataclass(frozen=True, eq=False)
class Lines:
    """Polylines with round ends, so that one of no length is a dot."""

    paths: Sequence[Points] | NDArray[np.float64]
    colour: str
    width: float
    # The length of a dash and of a gap: many rules, or with dashes of no length many dots, in one stroke.
    dashes: tuple[float, float] | None = None

    @property
    def points(self) -> NDArray[np.int64]:
        """Those of all paths in a row, in units."""
        joined = (
            self.paths.reshape(-1, 2) if isinstance(self.paths, np.ndarray) else np.concatenate(self.paths)
        )
        return np.rint(joined * UNITS_PER_MM).astype(np.int64)

    @property
    def starts(self) -> NDArray[np.bool_]:
        """Which of `points` begin a path."""
        offsets = np.cumsum([0, *map(len, self.paths)])
        starts = np.zeros(offsets[-1], bool)
        starts[offsets[:-1]] = True
        return starts


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    colour: str


@dataclass(frozen=True)
class Text:
    x: float
    y: float  # of the baseline
    text: str
    anchor: Literal["start", "middle", "end"] = "start"
    size: float = 2.8
    colour: str = MUTED
    bold: bool = False


Shape = Lines | Box | Text


@dataclass(frozen=True, eq=False)
class Drawing:
    description: str  # for a reader who cannot see it
    height: float
    shapes: Sequence[Shape]
    width: float = WIDTH_MM


def segments(x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, colour: str, width: float) -> Lines:
    ends = np.stack(np.broadcast_arrays(x0, y0, x1, y1), axis=-1).astype(np.float64)
    return Lines(ends.reshape(-1, 2, 2), colour, width)


def dots(x: ArrayLike, y: ArrayLike, colour: str, diameter: float) -> Lines:
    return segments(x, y, x, y, colour, diameter)


def trace(x: NDArray[np.float64], y: NDArray[np.float64], colour: str, width: float) -> Lines:
    """A line that breaks where y is missing."""
    points = np.column_stack([x, y])
    return Lines([points[a:b] for a, b in true_runs(np.isfinite(y)) if b - a > 1], colour, width)


def units(length_mm: float) -> int:
    return round(length_mm * UNITS_PER_MM)


def channels(colour: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(colour[1:])
    return red, green, blue


def tint(colour: str, strength: float) -> str:
    """The colour thinned with white. Shapes are opaque, so that they print as they look."""
    return "#" + bytes(round(255 - (255 - channel) * strength) for channel in channels(colour)).hex()


def to_svg(drawing: Drawing) -> str:
    """At true size. It has attributes and no styles, which a strict content security policy forbids."""
    elements = "".join(_group(style, list(shapes)) for style, shapes in groupby(drawing.shapes, _text_style))
    return (
        f'<svg role="img" aria-label="{escape(drawing.description)}" width="{drawing.width:g}mm" '
        f'viewBox="0 0 {units(drawing.width)} {units(drawing.height)}" fill="none" '
        f'stroke-linejoin="round">{elements}</svg>'
    )


def _text_style(shape: Shape) -> str:
    if not isinstance(shape, Text):
        return ""
    anchor = "" if shape.anchor == "start" else f' text-anchor="{shape.anchor}"'
    weight = ' font-weight="600"' if shape.bold else ""
    return f' font-size="{units(shape.size)}" fill="{shape.colour}"{anchor}{weight}'


def _group(style: str, shapes: list[Shape]) -> str:
    """Texts of one style state it once, and a row of single letters is one element."""
    texts = [shape for shape in shapes if isinstance(shape, Text)]
    if not texts:
        return "".join(map(_element, shapes))
    if any(text.y != texts[0].y for text in texts):
        return f"<g{style}>{''.join(map(_element, shapes))}</g>"
    if len(texts) == 1 or all(len(text.text) == 1 for text in texts):
        across, letters = " ".join(str(units(text.x)) for text in texts), "".join(text.text for text in texts)
        return f'<text x="{across}" y="{units(texts[0].y)}"{style}>{escape(letters)}</text>'
    row = "".join(f'<text x="{units(text.x)}">{escape(text.text)}</text>' for text in texts)
    return f'<g transform="translate(0 {units(texts[0].y)})"{style}>{row}</g>'


def _element(shape: Shape) -> str:
    match shape:
        case Box():
            corner, width = f"{units(shape.x)} {units(shape.y)}", units(shape.width)
            return f'<path fill="{shape.colour}" d="m{corner}h{width}v{units(shape.height)}h{-width}"/>'
        case Text():
            return f'<text x="{units(shape.x)}" y="{units(shape.y)}">{escape(shape.text)}</text>'
        case Lines():
            stroke = f'stroke="{shape.colour}" stroke-width="{units(shape.width)}"'
            if shape.dashes:
                stroke += f' stroke-dasharray="{units(shape.dashes[0])} {units(shape.dashes[1])}"'
            if not (shape.dashes and shape.dashes[0]):
                stroke += ' stroke-linecap="round"'
            return f'<path {stroke} d="{_path(shape)}"/>' if len(shape.paths) else ""


def _path(lines: Lines) -> str:
    """Each point is given from the one before."""
    steps = np.diff(lines.points, axis=0, prepend=[[0, 0]]).tolist()
    commands = np.where(lines.starts, "m", " ").tolist()
    path = "".join([f"{command}{dx} {dy}" for command, (dx, dy) in zip(commands, steps, strict=True)])
    return path.replace(" -", "-")
