"""Measuring, wrapping and shaping text. Scripts that join, stack or run from the right go through HarfBuzz."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import uharfbuzz as hb
from bidi import algorithm as bidi

from auricle.reports.render.pdf_fonts import EM, NARROWED, font_having, own_font, plain_widths

_JOINERS = "\u200c\u200d"
_MISSING = "\ufffd"


@dataclass(frozen=True)
class Cluster:
    """The glyphs of a letter with its marks, or of letters that merge."""

    text: str
    font: hb.Font
    glyphs: tuple[tuple[int, int, int], ...]  # each one's number, x and y
    advance: int
    is_missing: bool = False  # no font has it, and a mark stands in its place


Piece = str | list[Cluster]  # plain text in the own font, or shaped text


def measure(text: str, size: float, bold: bool = False) -> float:
    return sum(width_of(piece, size, bold) for piece in pieces(text, bold))


def width_of(piece: Piece, size: float, bold: bool) -> float:
    if isinstance(piece, str):
        return sum(map(plain_widths(bold).__getitem__, piece)) * NARROWED * size / EM
    return sum(cluster.advance for cluster in piece) * size / EM


def wrap(text: str, width: float, size: float, bold: bool = False) -> list[str]:
    """Lines no wider than `width`, so that pages can be laid out before anything is drawn."""
    lines, space = [], width_of(" ", size, bold)
    for given in text.splitlines() or [""]:
        if measure(given, size, bold) <= width:
            lines.append(" ".join(given.split()))
            continue
        line, used = "", 0.0
        for word in given.split():
            whole = measure(word, size, bold)
            # A word that is too long for any line, or a script without spaces, breaks between letters.
            parts = (
                [(word, whole)] if whole <= width else [(c, measure(c, size, bold)) for c in _letters(word)]
            )
            for part, needed in parts:
                if line and used + needed > width:
                    lines.append(line.rstrip())
                    line, used = "", 0.0
                line, used = line + part, used + needed
            line, used = line + " ", used + space
        lines.append(line.rstrip())
    return lines


def pieces(line: str, bold: bool) -> list[Piece]:
    """A line as it is seen, from left to right."""
    plain = plain_widths(bold).keys()
    if plain >= set(line):
        return [line] if line else []
    shown: list[Piece] = []
    for run, from_right in _runs(_cleaned(line)):
        words = re.findall(r"\S+|\s+", run)
        for word in reversed(words) if from_right else words:
            shown.append(word if plain >= set(word) and not from_right else _shaped(word, from_right, bold))
    return shown


def lacks_letters(line: str, bold: bool) -> bool:
    if line.isascii():
        return False
    shaped = (piece for piece in pieces(line, bold) if not isinstance(piece, str))
    return any(cluster.is_missing for clusters in shaped for cluster in clusters)


def is_from_right(line: str) -> bool:
    """By most of its letters, so that a name in Arabic does not turn an English line around."""
    kinds = [unicodedata.bidirectional(letter) for letter in line]
    return kinds.count("R") + kinds.count("AL") > kinds.count("L")


def _cleaned(line: str) -> str:
    """Without control characters, which could reorder or hide what follows them."""
    letters = (" " if c.isspace() else c for c in unicodedata.normalize("NFC", line))
    kept = (c for c in letters if c in _JOINERS or unicodedata.category(c) not in ("Cc", "Cf"))
    return "".join(c if unicodedata.category(c) not in ("Cs", "Cn") else _MISSING for c in kept)


def _runs(line: str) -> Iterator[tuple[str, bool]]:
    """The stretches of one direction, from left to right, each in the order of reading (Unicode's UAX 9)."""
    # The algorithm drops joiners, so each travels with the letter before it.
    letters = re.findall(f"[^{_JOINERS}][{_JOINERS}]*", line)
    level = int(is_from_right(line))
    state = bidi.get_empty_storage() | {"base_level": level, "base_dir": "LR"[level]}
    bidi.get_embedding_levels("".join(letter[0] for letter in letters), state)
    for entry, letter in zip(state["chars"], letters, strict=True):
        entry["letter"] = letter
    bidi.explicit_embed_and_overrides(state, False)
    bidi.resolve_weak_types(state, False)
    bidi.resolve_neutral_types(state, False)
    bidi.resolve_implicit_levels(state, False)
    bidi.reorder_resolved_levels(state, False)
    for from_right, entries in groupby(state["chars"], lambda entry: entry["level"] % 2 == 1):
        seen = [entry["letter"] for entry in entries]
        yield "".join(reversed(seen) if from_right else seen), from_right


def _letters(word: str) -> list[str]:
    """Each letter with the marks and joiners that follow it."""
    letters: list[str] = []
    for letter in word:
        if letters and (unicodedata.category(letter)[0] == "M" or letter in _JOINERS):
            letters[-1] += letter
        else:
            letters.append(letter)
    return letters


def _shaped(word: str, from_right: bool, bold: bool) -> list[Cluster]:
    """In one font if any has the whole word, since letters join only within a font."""
    whole = font_having(word, bold)
    parts = []
    for font, run in groupby(_letters(word), lambda letter: whole or font_having(letter, bold)):
        letters = list(run)
        parts += (
            [_clusters("".join(letters), font, from_right)]
            if font
            else [[_stand_in(c, bold)] for c in letters]
        )
    return [cluster for part in (reversed(parts) if from_right else parts) for cluster in part]


def _clusters(text: str, font: hb.Font, from_right: bool) -> list[Cluster]:
    buffer = hb.Buffer()
    buffer.add_codepoints([ord(letter) for letter in text])
    buffer.direction = "rtl" if from_right else "ltr"
    buffer.guess_segment_properties()
    hb.shape(font, buffer)
    placed = list(zip(buffer.glyph_infos, buffer.glyph_positions, strict=True))
    starts = sorted({info.cluster for info, _ in placed})
    ends = dict(zip(starts, [*starts[1:], len(text)], strict=True))
    clusters = []
    for start, members in groupby(placed, lambda pair: pair[0].cluster):
        glyphs, x = [], 0
        for info, position in members:
            glyphs.append((info.codepoint, x + position.x_offset, position.y_offset))
            x += position.x_advance
        clusters.append(Cluster(text[start : ends[start]], font, tuple(glyphs), x))
    return clusters


def _stand_in(letter: str, bold: bool) -> Cluster:
    font = own_font(bold)
    glyph = font.get_nominal_glyph(ord(_MISSING))
    return Cluster(letter, font, ((glyph, 0, 0),), font.get_glyph_h_advance(glyph), is_missing=True)
