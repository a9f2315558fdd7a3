"""A report as sections of plain blocks, so that the console, HTML and PDF all show the same."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from auricle.core.model.analysis import Category
from auricle.core.model.events import Urgency
from auricle.core.model.study import Table
from auricle.reports.figures.drawing import Drawing

ABSENT = "–"
_NUMBER = re.compile(rf"(?!\d{{4}}-|.*\d:\d)[-+<>]?\d.{{0,18}}|{ABSENT}|")


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["plain", "strong", "note", "warning", "large", "to-sign"] = "plain"


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Grid:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def numeric(self) -> list[bool]:
        """Which columns are set flush right: those of numbers, after the last that holds words."""
        columns = range(len(self.columns))
        worded = (index for index in columns if not all(_NUMBER.fullmatch(row[index]) for row in self.rows))
        last = max(worded, default=0)
        return [index > last for index in columns]


@dataclass(frozen=True)
class Figure:
    drawings: Sequence[Drawing]
    caption: str = ""
    heading: str = ""
    together: int = 1  # a page may break after each so many drawings


@dataclass(frozen=True)
class More:
    """Folded away on a screen, and left off paper."""

    summary: str
    grid: Grid


@dataclass(frozen=True)
class Abreast:
    """Columns of equal width, which no page breaks."""

    columns: Sequence[Sequence["Block"]]


Block = Paragraph | Facts | Grid | Figure | More | Abreast


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    may_spill: bool = False  # what would overfill the summary's page goes on the next


@dataclass(frozen=True)
class Verdict:
    category: Category | Urgency  # which sets its colour
    headline: str
    text: str


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str
    subject: str = ""  # on every page, so that a loose sheet can be traced
    status: str = ""  # beside the title
    facts: Sequence[tuple[str, str]] = ()
    conclusion: Verdict | None = None  # in a clinician's own words
    alert: Verdict | None = None  # what matters more than the answer on AF, and so comes before it
    verdict: Verdict | None = None
    warnings: Sequence[str] = ()
    summary: Sequence[Section] = ()  # the rest of the first page
    sections: Sequence[Section] = ()
    footer: str = ""
    layout: Literal["portrait", "landscape", "large-print"] = "portrait"

    @property
    def verdicts(self) -> list[Verdict]:
        """Only what cannot wait comes before a clinician's own words."""
        cannot_wait = self.alert and self.alert.category in ("critical", "urgent")
        first = (self.alert, self.conclusion) if cannot_wait else (self.conclusion, self.alert)
        return [verdict for verdict in (*first, self.verdict) if verdict]

    @property
    def heading(self) -> Block:
        """The facts, in two columns where the summary needs the room."""
        half = (len(self.facts) + 1) // 2
        halves = Abreast([[Facts(self.facts[:half])], [Facts(self.facts[half:])]])
        return halves if self.summary else Facts(self.facts)


def section(title: str, *blocks: Block | None, may_spill: bool = False) -> list[Section]:
    """A section of the blocks that exist, or none if none does."""
    present = [block for block in blocks if block]
    return [Section(title, present, may_spill)] if present else []


def paragraph(text: str | None, style: Literal["plain", "strong", "note"] = "plain") -> Paragraph | None:
    return Paragraph(text, style) if text else None


def tables_document(title: str, tables: Sequence[Table], facts: Sequence[tuple[str, str]] = ()) -> Document:
    sections = [table_section(table) for table in tables]
    return Document(title=title, facts=facts, sections=sections, layout="landscape")


def table_section(table: Table) -> Section:
    columns = list(dict.fromkeys(key for row in table.rows for key in row))
    rows = [[_cell(row.get(column)) for column in columns] for row in table.rows]
    body = Grid([name[:1].upper() + name[1:] for name in columns], rows) if rows else Paragraph("None.")
    return section(table.title, body, paragraph(table.note, "note"))[0]


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return ABSENT
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
