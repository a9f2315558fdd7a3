"""The fonts inside a PDF: only the letters that it uses, each of which can be searched for and copied."""

import zlib
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import uharfbuzz as hb
from pydyf import PDF, Array, Dictionary, Stream, String

from auricle.reports.render.pdf_fonts import EM, own_font, plain_widths
from auricle.reports.render.pdf_text import Cluster, Piece

_CODES = 256  # in one font, where each letter takes a byte
_OWN_NAMES = {False: "DejaVuSans", True: "DejaVuSans-Bold"}
_UNUSED_TABLES = (b"GDEF", b"GPOS", b"GSUB", b"MATH", b"kern", b"gasp", b"name", b"OS/2")


class Fonts:
    """Gives each letter a code as it is first used, and at the end embeds what was used."""

    def __init__(self) -> None:
        self._letters: dict[bool, set[str]] = {False: set(), True: set()}
        self._clusters: dict[Cluster, int] = {}

    def encode(self, piece: Piece, bold: bool) -> Iterator[tuple[str, bytes]]:
        """The name of a font and a PDF string in it, once for each font that the piece needs."""
        if isinstance(piece, str):
            self._letters[bold].update(piece)
            yield "RB"[bold], _string(piece.encode("utf-16-be"))
            return
        numbers = [self._clusters.setdefault(cluster, len(self._clusters)) for cluster in piece]
        for font, members in groupby(numbers, lambda number: number // _CODES):
            yield f"S{font}", _string(bytes(number % _CODES for number in members))

    def embed(self, pdf: PDF) -> Dictionary:
        fonts = {"RB"[bold]: _subset(pdf, sorted(used), bold) for bold, used in self._letters.items() if used}
        clusters = list(self._clusters)
        for first in range(0, len(clusters), _CODES):
            fonts[f"S{first // _CODES}"] = _drawn(pdf, clusters[first : first + _CODES])
        return Dictionary({name: added(pdf, font) for name, font in fonts.items()})


def added(pdf: PDF, item: Any) -> bytes:
    pdf.add_object(item)
    return bytes(item.reference)


def stream(pdf: PDF, content: bytes, **entries: int) -> bytes:
    """Compressed here, since pydyf's level costs several times as much for a hundredth less."""
    return added(pdf, Stream([zlib.compress(content, 6)], {"Filter": "/FlateDecode", **entries}))


def _subset(pdf: PDF, letters: list[str], bold: bool) -> Dictionary:
    """The own font, in which a letter's code is its Unicode number."""
    wanted = hb.SubsetInput()
    wanted.unicode_set.update(map(ord, letters))
    wanted.drop_table_tag_set.update(map(int.from_bytes, _UNUSED_TABLES))
    wanted.flags = hb.SubsetFlags.NO_HINTING | hb.SubsetFlags.NO_LAYOUT_CLOSURE
    face = hb.subset(own_font(bold).face, wanted)
    font, glyphs = hb.Font(face), bytearray(2 * ord(letters[-1]) + 2)
    for code in map(ord, letters):
        glyphs[2 * code : 2 * code + 2] = font.get_nominal_glyph(code).to_bytes(2)
    # The six capitals mark a subset, and differ with it, so that reports can be merged into one file.
    digest = zlib.crc32("".join(letters).encode())
    name = f"/{''.join(chr(65 + digest // 26**place % 26) for place in range(6))}+{_OWN_NAMES[bold]}"
    descriptor = {
        "Type": "/FontDescriptor", "FontName": name, "Flags": 4, "FontBBox": Array([-1070, -470, 1980, 1240]),
        "ItalicAngle": 0, "Ascent": 760, "Descent": -240, "CapHeight": 730, "StemV": 80,
        "FontFile2": stream(pdf, face.blob.data, Length1=len(face.blob.data)),
    }  # fmt: skip
    descendant = {
        "Type": "/Font", "Subtype": "/CIDFontType2", "BaseFont": name,
        "CIDSystemInfo": Dictionary({"Registry": String("Adobe"), "Ordering": String("Identity"), "Supplement": 0}),
        "FontDescriptor": added(pdf, Dictionary(descriptor)), "CIDToGIDMap": stream(pdf, bytes(glyphs)),
        "W": Array([f"{ord(letter)}[{plain_widths(bold)[letter]}]" for letter in letters]),
    }  # fmt: skip
    blocks = sorted({ord(letter) >> 8 for letter in letters})
    ranges = [f"<{block:02x}00> <{block:02x}ff> <{block:02x}00>" for block in blocks]
    return Dictionary({
        "Type": "/Font", "Subtype": "/Type0", "BaseFont": name, "Encoding": "/Identity-H",
        "DescendantFonts": Array([added(pdf, Dictionary(descendant))]),
        "ToUnicode": _to_unicode(pdf, "<0000> <ffff>", "bfrange", ranges),
    })  # fmt: skip


def _drawn(pdf: PDF, clusters: list[Cluster]) -> Dictionary:
    """A font of outlines (Type 3) with a glyph for each cluster. It can be made from a font of any format."""
    names = [f"c{code}" for code in range(len(clusters))]
    outlines = {name: stream(pdf, _outline(cluster)) for name, cluster in zip(names, clusters, strict=True)}
    texts = [f"<{code:02x}> <{c.text.encode('utf-16-be').hex()}>" for code, c in enumerate(clusters)]
    return Dictionary({
        "Type": "/Font", "Subtype": "/Type3", "FontBBox": Array([-EM, -EM, 4 * EM, 2 * EM]),
        "FontMatrix": Array([1 / EM, 0, 0, 1 / EM, 0, 0]), "CharProcs": Dictionary(outlines),
        "Encoding": Dictionary({"Type": "/Encoding", "Differences": Array([0, *(f"/{name}" for name in names)])}),
        "FirstChar": 0, "LastChar": len(clusters) - 1, "Widths": Array([cluster.advance for cluster in clusters]),
        "ToUnicode": _to_unicode(pdf, "<00> <ff>", "bfchar", texts),
    })  # fmt: skip


def _outline(cluster: Cluster) -> bytes:
    steps = [f"{cluster.advance} 0 {-EM} {-EM} {cluster.advance + EM} {2 * EM} d1"]

    def step(operator: str) -> Any:
        def add(*arguments: Any) -> None:
            *numbers, origin = arguments
            steps.append(" ".join([*(f"{n + origin[i % 2]:.0f}" for i, n in enumerate(numbers)), operator]))

        return add

    pen = hb.DrawFuncs()  # which turns quadratic curves into cubic ones
    pen.set_move_to_func(step("m"))
    pen.set_line_to_func(step("l"))
    pen.set_cubic_to_func(step("c"))
    pen.set_close_path_func(step("h"))
    for glyph, x, y in cluster.glyphs:
        drawn = len(steps)
        cluster.font.draw_glyph(glyph, pen, (x, y))
        steps += ["f"] * (len(steps) > drawn)
    return " ".join(steps).encode()


def _to_unicode(pdf: PDF, codes: str, kind: str, entries: list[str]) -> bytes:
    lines = [
        "/CIDInit /ProcSet findresource begin 12 dict begin begincmap",
        "/CMapName /U def /CMapType 2 def",
    ]
    lines += ["1 begincodespacerange", codes, "endcodespacerange"]
    for first in range(0, len(entries), 100):  # the most that one list may hold
        part = entries[first : first + 100]
        lines += [f"{len(part)} begin{kind}", *part, f"end{kind}"]
    lines.append("endcmap CMapName currentdict /CMap defineresource pop end end")
    return stream(pdf, "\n".join(lines).encode())


def _string(codes: bytes) -> bytes:
    for special, escaped in ((b"\\", b"\\\\"), (b"(", b"\\("), (b")", b"\\)"), (b"\r", b"\\r")):
        codes = codes.replace(special, escaped)
    return b"(" + codes + b")"
