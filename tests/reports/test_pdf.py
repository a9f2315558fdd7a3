import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from auricle.core.model.spans import Span
from auricle.reports.content.document import Document, Section
from auricle.reports.figures.ecg_strip import ecg_strip
from auricle.reports.render import pdf_fonts
from auricle.reports.render.pdf import to_pdf
from auricle.reports.render.pdf_text import pieces
from tests.support.analyses import strip
from tests.support.reports import pages

NAMES = ["王小明", "김민준", "प्रियंका", "สมศักดิ์", "ኃይለ", "Nguyễn Ёлкина (\\)"]


@pytest.fixture
def noto():
    if not all(pdf_fonts.font_having(name, False) for name in NAMES):
        pytest.skip("needs fonts-noto-core and fonts-noto-cjk")


def printed(document, dots_per_mm=10):
    """The top of the first page as a viewer draws it, from 0 for white to 255."""
    if not shutil.which("pdftoppm"):
        pytest.skip("needs pdftoppm")
    command = ["pdftoppm", "-gray", "-r", str(25.4 * dots_per_mm), "-H", str(60 * dots_per_mm), "-l", "1"]
    picture = subprocess.run(command, input=to_pdf(document), capture_output=True, check=True)
    assert not picture.stderr
    return 255 - np.asarray(Image.open(io.BytesIO(picture.stdout)), dtype=int)


def test_the_large_squares_are_five_millimetres_on_paper():
    analysis, recording = strip()
    figure = ecg_strip(analysis, recording.leads[0], Span(0, 7))
    ink = np.median(printed(Document(title="", sections=[Section("", [figure])]))[300:450], axis=0)
    beyond_the_pulse = ink[220:]
    rules = np.flatnonzero(np.diff((beyond_the_pulse > 0.7 * beyond_the_pulse.max()).astype(int)) > 0)
    assert len(rules) == 35
    assert np.diff(rules) == pytest.approx(50, abs=1)


def test_names_in_any_script_are_drawn_and_can_be_searched_for(noto):
    (page,) = pages(to_pdf(Document(title="Names", facts=[("Patient", name) for name in NAMES])))
    assert all(name in page for name in NAMES) and "AURICLE_FONTS" not in page
    one, three = (printed(Document(title=letter), 4)[:, :400].sum() for letter in "一三")
    assert 2 * one < three < 3.5 * one


def test_arabic_joins_and_runs_from_the_right_within_an_english_line():
    *_, word, _, last = pieces("signed by ببب today", False)
    assert last == "today" and len({cluster.glyphs[0][0] for cluster in word}) == 3
    (hebrew,) = pieces("אבג", False)
    assert [cluster.text for cluster in hebrew] == ["ג", "ב", "א"]


def test_a_letter_that_no_font_has_is_explained_until_the_setting_names_one(noto, monkeypatch, caplog):
    document = Document(title="Names", facts=[("Patient", "ዘ")])
    ethiopic = next(Path("/usr/share/fonts").rglob("NotoSansEthiopic-Regular.ttf"), None)
    if ethiopic is None:
        pytest.skip("needs fonts-noto-core")
    monkeypatch.setattr(pdf_fonts, "_system_fonts", list)
    monkeypatch.setenv("AURICLE_FONTS", "no-such-font.ttf")
    assert "The setting AURICLE_FONTS names more fonts." in pages(to_pdf(document))[0]
    assert "there is no font at no-such-font.ttf" in caplog.text
    monkeypatch.setenv("AURICLE_FONTS", str(ethiopic))
    assert "AURICLE_FONTS" not in pages(to_pdf(document))[0]
