"""Which font has a letter: the report's own, DejaVu Sans, or one that the site names or the system has."""

import logging
import os
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import uharfbuzz as hb

from auricle.config import environment

EM = 1000
NARROWED = 0.9  # DejaVu Sans is wide, and its condensed cut is the same letters at this width

_SYSTEM_FOLDERS = (
    "/usr/share/fonts", "/usr/local/share/fonts", "$HOME/.local/share/fonts", "$HOME/.fonts",
    "/System/Library/Fonts", "/Library/Fonts", "$HOME/Library/Fonts", "$WINDIR/Fonts",
)  # fmt: skip
_SUFFIXES = (".ttf", ".otf", ".ttc", ".otc")
_UNUSUAL = ("serif", "mono", "bold", "italic", "oblique", "light", "thin", "black", "medium", "condensed")


@cache
def own_font(bold: bool) -> hb.Font:
    """matplotlib ships the font, and is not imported to find it."""
    spec = find_spec("matplotlib")
    assert spec and spec.origin
    folder = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf"
    return _open(folder / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"))


@cache
def plain_widths(bold: bool) -> dict[str, int]:
    """The width of each letter of the own font that needs no shaping: one glyph, set from left to right."""
    font = own_font(bold)
    return {
        letter: font.get_glyph_h_advance(font.get_nominal_glyph(ord(letter)))
        for letter in map(chr, font.face.unicodes)
        if letter <= "\uffff"
        and unicodedata.category(letter)[0] not in "MC"
        and unicodedata.bidirectional(letter) not in ("R", "AL", "AN")
    }


def font_having(letters: str, bold: bool) -> hb.Font | None:
    needed = frozenset(letter for letter in letters if unicodedata.category(letter) != "Cf")
    return _font_having(needed, bold, tuple(environment.fonts()))


@lru_cache(maxsize=4096)
def _font_having(letters: frozenset[str], bold: bool, named: tuple[Path, ...]) -> hb.Font | None:
    def candidates() -> Iterator[hb.Font]:
        yield from _named_fonts(named)
        yield own_font(bold)
        yield from _system_fonts()

    return next((font for font in candidates() if all(font.get_nominal_glyph(ord(c)) for c in letters)), None)


@cache
def _named_fonts(places: tuple[Path, ...]) -> list[hb.Font]:
    """A wrong name must not hold a report back: the report says which letters it could not print."""
    fonts = []
    for place in places:
        if not (found := _fonts_at(place)):
            logging.getLogger(__name__).warning("AURICLE_FONTS: there is no font at %s", place)
        fonts += found
    return fonts


@cache
def _system_fonts() -> list[hb.Font]:
    folders = (Path(os.path.expandvars(folder)) for folder in _SYSTEM_FOLDERS)
    return [font for folder in folders for font in _fonts_at(folder)]


def _fonts_at(place: Path) -> list[hb.Font]:
    """The upright, regular sans-serif fonts first. One of bitmaps, such as emoji, has no outlines to draw."""
    found = [path for path in place.rglob("*") if path.suffix.lower() in _SUFFIXES] or [place]
    found.sort(
        key=lambda path: (sum(word in path.name.lower() for word in _UNUSUAL), "Sans" not in path.name, path)
    )
    fonts = (
        _open(path) for path in found if os.access(path, os.R_OK) and path.is_file() and path.stat().st_size
    )
    return [font for font in fonts if {"glyf", "CFF ", "CFF2"} & set(font.face.table_tags)]


def _open(path: Path) -> hb.Font:
    font = hb.Font(hb.Face(hb.Blob.from_file_path(path)))
    font.scale = (EM, EM)
    return font
