"""A document as an A4 PDF, with its figures at true size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.reports.content.clinical_report import clinical_report
from auricle.reports.content.document import (
    Abreast,
    Block,
    Document,
    Facts,
    Figure,
    Grid,
    Paragraph,
    Section,
    Verdict,
)
from auricle.reports.content.header import ANONYMOUS, Header
from auricle.reports.figures.drawing import AMBER, BLUE, GREEN, INK, MUTED, RED, RULE, Box, Shape, Text, tint
from auricle.reports.render.pdf_canvas import Placed, paint
from auricle.reports.render.pdf_text import lacks_letters, measure, wrap

_A4_MM = (210.0, 297.0)
_MARGIN_MM, _HEAD_MM, _FOOT_MM, _GAP_MM, _LEADING = 15.0, 12.0, 19.0, 2.2, 1.4
_GUTTER_MM, _WASH = 5.0, 0.09
_NO_FONT = "\ufffd stands for a letter that no font here has. The setting AURICLE_FONTS names more fonts."
_TEXT_MM = {"portrait": 2.85, "landscape": 2.7, "large-print": 3.8}
_TONES = {
    "critical": RED,
    "urgent": RED,
    "routine": BLUE,
    "af-likely": RED,
    "af-possible": AMBER,
    "error": MUTED,
    "inconclusive": MUTED,
    "monitor": BLUE,
    "no-af": GREEN,
}


@dataclass(frozen=True)
class _Band:
    """A strip across the page, within which the page does not break."""

    height: float
    shapes: Sequence[Shape] = ()
    keep_with_next: bool = False
    heading: Sequence["_Band"] = ()  # to repeat when this band opens a page
    inset: Sequence[Placed] = ()  # the shapes of columns
    ends_page: bool = False


def render_pdf(analysis: Analysis, recording: Recording | None = None, header: Header = ANONYMOUS) -> bytes:
    return to_pdf(clinical_report(analysis, recording, header))


def to_pdf(document: Document) -> bytes:
    width, height = _A4_MM[::-1] if document.layout == "landscape" else _A4_MM
    layout, room = _Layout(width - 2 * _MARGIN_MM, _TEXT_MM[document.layout]), height - _HEAD_MM - _FOOT_MM
    pages = _paginate(layout.document(document, room), room)
    sheets = []
    for number, page in enumerate(pages, 1):
        footer = _Band(0, layout.footer(document, f"Page {number} of {len(pages)}"))
        sheet = [*_stacked(page, _MARGIN_MM, _HEAD_MM), *_stacked([footer], _MARGIN_MM, height - _FOOT_MM)]
        if any(isinstance(p.shape, Text) and lacks_letters(p.shape.text, p.shape.bold) for p in sheet):
            sheet.append(Placed(Text(0, 15, _NO_FONT, size=2.4), _MARGIN_MM, height - _FOOT_MM))
        sheets.append(sheet)
    return paint(document.title, (width, height), sheets)


def _stacked(bands: Sequence[_Band], left: float, top: float) -> Iterator[Placed]:
    for band in bands:
        yield from (Placed(shape, left, top) for shape in band.shapes)
        yield from (Placed(inner.shape, left + inner.left, top + inner.top) for inner in band.inset)
        top += band.height


def _height(bands: Sequence[_Band]) -> float:
    return sum(band.height for band in bands)


def _grouped(bands: Sequence[_Band], room: float) -> list[list[_Band]]:
    """The runs of bands that stay on one page."""
    groups: list[list[_Band]] = [[]]
    for band in bands:
        groups[-1].append(band)
        if not band.keep_with_next or _height(groups[-1]) > room / 2:
            groups.append([])
    return [group for group in groups if group]


def _paginate(bands: list[_Band], room: float) -> list[list[_Band]]:
    pages: list[list[_Band]] = [[]]
    used = 0.0
    for group in _grouped(bands, room):
        if group[-1].ends_page:
            used = math.inf
            continue
        if used + _height(group) > room:
            if not any(band.shapes or band.inset for band in group):
                continue
            pages.append([])
            group = [*group[0].heading, *group]
            used = 0.0
        pages[-1] += group
        used += _height(group)
    return pages


@dataclass(frozen=True)
class _Layout:
    width: float
    size: float  # of plain text

    def document(self, document: Document, room: float) -> list[_Band]:
        title = Text(0, 5, document.title, size=5.6, colour=INK, bold=True)
        status = Text(self.width, 5, document.status or "Auricle", "end", 3.6, bold=bool(document.status))
        top = [_Band(9, [title, status]), *self.block(document.heading)]
        top += [band for verdict in document.verdicts for band in self.verdict(verdict)]
        top += [band for warning in document.warnings for band in self.block(Paragraph(warning, "warning"))]
        summary, spilt = self.summary(document.summary, room - _height(top))
        rest = [*spilt, *(band for section in document.sections for band in self.section(section))]
        # The summary has its page to itself, unless one page holds everything or nothing could keep it to one.
        is_apart = summary and _height([*top, *summary[:-1]]) <= room < _height([*top, *summary, *rest])
        return [*top, *summary, *([_Band(0, ends_page=True)] if is_apart else []), *rest]

    def summary(self, sections: Sequence[Section], room: float) -> tuple[list[_Band], list[_Band]]:
        """What fits on the first page, and what spills over to the next."""
        laid_out = [(section, self.section(section)) for section in sections]
        spare = room - sum(_height(bands) for section, bands in laid_out if not section.may_spill)
        kept: list[_Band] = []
        spilt: list[_Band] = []
        for section, bands in laid_out:
            if section.may_spill and _height(bands) > spare + _GAP_MM:
                onward, groups = self.note("Continued on the next page."), _grouped(bands[:-1], math.inf)
                fitting = sum(used <= spare - _height(onward) for used in accumulate(map(_height, groups)))
                if fitting:
                    bands = [*chain(*groups[:fitting]), *onward]
                    spilt += [
                        *self.title(f"{section.title}, continued"),
                        *chain(*groups[fitting:]),
                        _Band(_GAP_MM),
                    ]
                else:
                    bands, spilt = [], [*spilt, *bands]
            spare -= _height(bands) * section.may_spill
            kept += bands
        return kept, spilt

    def section(self, section: Section) -> list[_Band]:
        blocks = [list(self.block(block)) for block in section.blocks]
        for index, block in enumerate(section.blocks):
            if not (isinstance(block, Paragraph) and block.style == "note"):
                continue
            if index:  # it speaks of the block before, whose last band and gap stay with it
                blocks[index - 1][-2:] = _together(blocks[index - 1][-2:], last_too=True)
            elif blocks[1:]:  # it is a key to what follows
                blocks[0] = _together([*blocks[0][:-1], _Band(0.8)], last_too=True)
        return [*self.title(section.title), *chain(*blocks)]

    def title(self, title: str) -> list[_Band]:
        if not title:
            return []
        lines = [_Band(self.size / 3), *self.lines(title, self.size * 1.25, bold=True)]
        return _together([*lines, _Band(2, [Box(0, 0.3, self.width, 0.2, RULE)])], last_too=True)

    def footer(self, document: Document, page: str) -> list[Shape]:
        subject = wrap(document.subject or document.title, self.width - 30, 2.4)[0]
        return [
            Box(0, 4, self.width, 0.15, RULE),
            Text(0, 8, subject, size=2.4, colour=INK),
            Text(self.width, 8, page, "end", 2.4),
            Text(0, 11.5, document.footer, size=2.4),
        ]

    def block(self, block: Block) -> Iterator[_Band]:
        match block:
            case Paragraph(style="warning"):
                yield from self.panel(self.lines(block.text, self.size, indent=4), AMBER, 1.5)
            case Paragraph(style="note"):
                yield from self.note(block.text)
            case Paragraph(style="large"):
                yield from self.lines(block.text, self.size * 1.6, bold=True)
            case Paragraph(style="to-sign"):
                yield from _together(
                    [_Band(6.5, [Box(0, 6, self.width, 0.15, MUTED)]), *self.note(block.text)]
                )
            case Abreast():
                yield self.abreast(block)
            case Paragraph():
                yield from _together(self.lines(block.text, self.size, bold=block.style == "strong"))
            case Facts():
                labels = max((measure(label, self.size) for label, _ in block.pairs), default=0)
                widths = [labels := min(labels + 4, self.width / 2), self.width - labels + 3.5]
                for pair in block.pairs:
                    yield from self.row(pair, widths, [False, False], [MUTED, INK])
            case Grid():
                yield from self.grid(block)
            case Figure():
                if block.heading:
                    yield from _together(self.lines(block.heading, self.size, bold=True), last_too=True)
                bands = [
                    _Band(drawing.height + 1, drawing.shapes, keep_with_next=bool(number % block.together))
                    for number, drawing in enumerate(block.drawings, 1)
                ]
                yield from bands[:-1]
                yield from _together([*bands[-1:], *(self.note(block.caption) if block.caption else ())])
            case _:
                return
        yield _Band(_GAP_MM)

    def abreast(self, block: Abreast) -> _Band:
        stride = (self.width + _GUTTER_MM) / len(block.columns)
        narrow = replace(self, width=stride - _GUTTER_MM)
        # Without the gap that ends each block, so that a column reads as one.
        columns = [
            [band for part in column for band in [*narrow.block(part)][:-1]] for column in block.columns
        ]
        inset = [
            placed for index, bands in enumerate(columns) for placed in _stacked(bands, index * stride, 0)
        ]
        return _Band(max(map(_height, columns)), inset=inset)

    def lines(
        self, text: str, size: float, colour: str = INK, bold: bool = False, indent: float = 0
    ) -> list[_Band]:
        return [
            _Band(size * _LEADING, [Text(indent, size * 1.08, line, size=size, colour=colour, bold=bold)])
            for line in wrap(text, self.width - 2 * indent, size, bold)
        ]

    def note(self, text: str) -> list[_Band]:
        return self.lines(text, self.size * 0.87, MUTED)

    def verdict(self, verdict: Verdict) -> list[_Band]:
        tone = _TONES[verdict.category]
        # White on solid colour, so that it stands out on a black-and-white printer too.
        ink, strength = ("#ffffff", 1.0) if verdict.category == "critical" else (INK, _WASH)
        bands = self.lines(verdict.headline, self.size * 1.5, ink, bold=True, indent=5)
        bands += self.lines(verdict.text, self.size * 1.05, ink, indent=5) if verdict.text else []
        return [*self.panel(bands, tone, 2, strength), _Band(_GAP_MM)]

    def panel(self, bands: list[_Band], colour: str, padding: float, strength: float = _WASH) -> list[_Band]:
        def backed(band: _Band) -> _Band:
            # Each reaches under the next, or a viewer would show seams.
            height = band.height + (0.2 if band is not padded[-1] else 0)
            wash, edge = Box(0, 0, self.width, height, tint(colour, strength)), Box(0, 0, 1.1, height, colour)
            return _Band(band.height, [wash, edge, *band.shapes])

        padded = [_Band(padding), *bands, _Band(padding)]
        return _together([backed(band) for band in padded])

    def grid(self, grid: Grid) -> Iterator[_Band]:
        widths, numeric = self.column_widths(grid), grid.numeric
        head = self.row(grid.columns, widths, numeric, [MUTED] * len(widths))
        head = _together([*head, _Band(1.2, [Box(0, 0.5, self.width, 0.2, MUTED)])], last_too=True)
        rule = _Band(1.0, [Box(0, 0.45, self.width, 0.1, RULE)])
        yield from head
        for cells in grid.rows:
            bands = _together([*self.row(cells, widths, numeric, [INK] * len(widths)), rule])
            yield from (replace(band, heading=head) for band in bands)

    def column_widths(self, grid: Grid) -> list[float]:
        """What each column wants; where that is too much, the widest give way."""
        wanted, least = [], []
        for title, *cells in zip(grid.columns, *grid.rows, strict=True):
            longest = max(measure(cell, self.size) for cell in {*cells, *title.split(), ""})
            wanted.append(max(longest, measure(title, self.size)) + 4)
            least.append(longest + 4)
        widths = wanted if sum(wanted) <= self.width else least
        room = self.width
        for done, width in enumerate(sorted(widths)):
            if width > (share := room / (len(widths) - done)):
                return [min(width, share) for width in widths]
            room -= width
        return [width + room / len(widths) for width in widths]

    def row(
        self, cells: Sequence[str], widths: Sequence[float], numeric: Sequence[bool], colours: Sequence[str]
    ) -> list[_Band]:
        size, left = self.size, 0.0
        lines: dict[int, list[Shape]] = {}
        for cell, width, right, colour in zip(cells, widths, numeric, colours, strict=True):
            x = left + width - 3.5 if right else left
            for index, line in enumerate(wrap(cell, width - 3.5, size)):
                text = Text(x, size * 1.08, line, "end" if right else "start", size, colour)
                lines.setdefault(index, []).append(text)
            left += width
        return [_Band(size * _LEADING, shapes) for shapes in lines.values()]


def _together(bands: list[_Band], last_too: bool = False) -> list[_Band]:
    return [replace(band, keep_with_next=last_too or n < len(bands)) for n, band in enumerate(bands, 1)]
