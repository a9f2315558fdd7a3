"""Shapes on the pages of a PDF. It holds no time of writing: the same report gives the same bytes."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np
from pydyf import PDF, Array, Dictionary, String

from auricle.reports.figures.drawing import UNITS_PER_MM, Box, Lines, Shape, Text, channels, units
from auricle.reports.render.pdf_embedding import Fonts, added, stream
from auricle.reports.render.pdf_fonts import NARROWED
from auricle.reports.render.pdf_text import pieces, width_of

_POINTS_PER_MM = 72 / 25.4
_SHIFTS = {"start": 0, "middle": 0.5, "end": 1}


@dataclass(frozen=True)
class Placed:
    shape: Shape
    left: float
    top: float


def paint(title: str, size_mm: tuple[float, float], pages: Sequence[Sequence[Placed]]) -> bytes:
    pdf, fonts, output = PDF(), Fonts(), io.BytesIO()
    pdf.info.update(Title=String(title), Creator=String("Auricle"))
    pdf.catalog["Lang"] = String("en")
    contents = [stream(pdf, b"\n".join(_page(page, size_mm[1], fonts))) for page in pages]
    shared = {
        "Type": "/Page",
        "Parent": pdf.pages.reference,
        "MediaBox": Array([0, 0, *(round(side * _POINTS_PER_MM, 2) for side in size_mm)]),
        "Resources": added(pdf, Dictionary({"Font": fonts.embed(pdf)})),
    }
    for content in contents:
        pdf.add_page(Dictionary({**shared, "Contents": content}))
    pdf.write(output, compress=True)
    return output.getvalue()


def _page(page: Sequence[Placed], height: float, fonts: Fonts) -> Iterator[bytes]:
    scale = _POINTS_PER_MM / UNITS_PER_MM
    yield f"{scale:.7f} 0 0 {scale:.7f} 0 0 cm 1 J 1 j".encode()  # with round ends and joins
    for is_text, run in groupby(page, lambda placed: isinstance(placed.shape, Text)):
        if is_text:
            yield from (b"BT", *_texts(list(run), height, fonts), b"ET")
        else:
            yield from (_drawn(placed.shape, placed.left, height - placed.top).encode() for placed in run)


def _texts(run: list[Placed], height: float, fonts: Fonts) -> Iterator[bytes]:
    """Each is placed from the one before, and states only the style that changes."""
    at, colour, style = (0, 0), "", ""
    for placed in run:
        text = placed.shape
        assert isinstance(text, Text)
        shown = [(piece, width_of(piece, text.size, text.bold)) for piece in pieces(text.text, text.bold)]
        left = placed.left + text.x - _SHIFTS[text.anchor] * sum(width for _, width in shown)
        x, y = units(left), units(height - placed.top - text.y)
        yield f"{x - at[0]} {y - at[1]} Td".encode()
        at = x, y
        if text.colour != colour:
            yield f"{_rgb(colour := text.colour)} rg".encode()
        for piece, _ in shown:
            for font, string in fonts.encode(piece, text.bold):
                narrowed = NARROWED if isinstance(piece, str) else 1
                if (wanted := f"/{font} {text.size * UNITS_PER_MM:.4g} Tf {100 * narrowed:g} Tz") != style:
                    yield (style := wanted).encode()
                yield string + b"Tj"


def _drawn(shape: Shape, left: float, top: float) -> str:
    if isinstance(shape, Box):
        sides = (left + shape.x, top - shape.y, shape.width, -shape.height)
        return f"{_rgb(shape.colour)} rg {' '.join(str(units(side)) for side in sides)} re f"
    if not isinstance(shape, Lines) or not len(shape.paths):
        return ""
    style = f"{_rgb(shape.colour)} RG {units(shape.width)} w"
    if shape.dashes:
        style += f" [{units(shape.dashes[0])} {units(shape.dashes[1])}] 0 d {int(not shape.dashes[0])} J"
    steps = zip(shape.points.tolist(), np.where(shape.starts, "m", "l").tolist(), strict=True)
    path = " ".join([f"{x} {y} {operator}" for (x, y), operator in steps])
    return f"q 1 0 0 -1 {units(left)} {units(top)} cm {style} {path} S Q"


@cache
def _rgb(colour: str) -> str:
    return " ".join(f"{channel / 255:.3g}" for channel in channels(colour))
