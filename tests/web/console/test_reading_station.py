"""Reading and editing in Chromium, on a small laptop's screen."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from auricle.core.model.recording import Recording
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.reviews import results
from tests.support import reviews
from tests.support.analyses import holter, strip
from tests.support.browser import PATIENCE_MS, accessibility_faults, chromium_path
from tests.support.console import MARKUP, store
from tests.support.reading import store_ecg, twenty_minutes

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs chromium on PATH")
expect.set_options(timeout=PATIENCE_MS / 4)

PAPER_LEFT, PX_PER_S = 44, 100
INK = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(60, 80, canvas.width - 60, canvas.height - 100);
    return data.filter((red, at) => at % 4 == 0 && red < 100 && data[at + 3] > 200).length;
}"""


@pytest.fixture
def read(enter):
    page = enter("clinician")
    page.set_viewport_size({"width": 1366, "height": 768})
    origin = re.match("http://[^/]*", page.url)[0]

    def read(address=1):
        page.goto(f"{origin}/analyses/{address}")
        expect(page.locator("#ecg")).to_have_attribute("aria-label", re.compile("from"))
        return page

    return read


def keys(page, *pressed):
    for key in pressed:
        page.keyboard.press(key)


def go_to(page, time):
    page.keyboard.press("t")
    page.keyboard.type(f"{time}\n")
    shows(page, time)


def shows(page, text):
    expect(page.locator("#ecg")).to_have_attribute("aria-label", re.compile(text))


def drag(page, from_s, to_s, down):
    """Between two times from the left of the paper."""
    box = page.locator("#ecg").bounding_box()
    for at_s, button in (from_s, page.mouse.down), (to_s, page.mouse.up):
        page.mouse.move(box["x"] + PAPER_LEFT + PX_PER_S * at_s, box["y"] + down)
        button()


def saved(page):
    """The stored marks by id, once the page has nothing left to send."""
    expect(page.locator("#review")).to_have_attribute("aria-busy", "false")
    with transaction() as session:
        return {mark.id: mark for mark in results.desk(session, session.get(StoredAnalysis, 1)).marks}


def test_the_ecg_is_on_the_first_screen_and_is_moved_measured_and_scanned(read):
    store_ecg(*twenty_minutes(), patient_name=MARKUP)
    page = read()
    at, ecg = page.locator("#at"), page.locator("#ecg")
    for part in "h1", "#verdicts", "#timeline", "#ecg":
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert ecg.bounding_box()["width"] > 1300
    expect(page.get_by_role("button", name="Sign the report")).not_to_be_in_viewport()
    shows(page, "ECG, II, V1, from 09:39:57")
    expect(page.locator("#finding")).to_contain_text("1 of 35: Pause of 7.2 s, from 09:40:00 Critical")

    go_to(page, "09:31:00")  # over the time that was there
    drag(page, 2, 2.8, 200)
    expect(page.locator("#measure")).to_have_text("Calipers: 800 ms, 75/min")
    keys(page, "Escape", ".", "c", ".")
    times_s = twenty_minutes()[0].beats.times_s
    first_s, second_s = times_s[times_s > 60][:2].round(3)
    expect(page.locator("#measure")).to_contain_text(f"{1000 * (second_s - first_s):.0f} ms")
    keys(page, "Escape", "ArrowRight")
    shows(page, "09:31:13")
    ink = ecg.evaluate(INK)
    page.get_by_label("Gain").select_option("20")
    page.get_by_label("Leads").select_option("V1")
    page.get_by_label("Leads").select_option("all")
    expect(page.locator("#view")).to_have_attribute("aria-busy", "false")
    page.wait_for_timeout(50)
    assert ecg.evaluate(INK) > 1.2 * ink > 1000
    with page.expect_request(re.compile("filter=muscle")):
        page.get_by_label("Filter").select_option("muscle")

    keys(page, "t")
    page.keyboard.type("11:00\n")
    assert "from 09:30:00 to 09:50:00" in at.evaluate("box => box.validationMessage")
    keys(page, "Escape", "2")
    expect(page.locator("#disclosure")).to_have_attribute("aria-label", re.compile("II, from 09:30:00"))
    width = page.locator("#disclosure").bounding_box()["width"]
    page.locator("#disclosure").click(position={"x": 70 + (width - 74) / 2, "y": 55})
    expect(page.locator("#measure")).to_contain_text(re.compile(r"Cursor: 09:31:(29\.9|30\.0)"))
    assert accessibility_faults(page) == []


def test_findings_are_edited_by_keys_and_mouse_and_the_verdict_follows(read):
    store_ecg(*twenty_minutes())
    page = read()
    finding, verdicts = page.locator("#finding"), page.locator("#verdicts")
    page.get_by_label("Your conclusion").fill("Typed early.")
    page.locator("#view").focus()
    keys(page, "x", "a")
    expect(verdicts).to_contain_text("Urgent: pause of 3.5 s")
    assert [saved(page)[name].state for name in ("event-0", "event-1")] == ["rejected", "accepted"]

    page.get_by_label("Order of findings").select_option("doubt")
    expect(finding).to_contain_text("from 09:36:40, confidence 0.55")
    page.get_by_role("button", name="Relabel").click()
    page.get_by_label("Rhythm", exact=True).select_option("other")
    page.get_by_label("In your words").fill(MARKUP)
    assert accessibility_faults(page) == []
    keys(page, "Enter")
    expect(verdicts).to_contain_text("2 episodes")
    assert (saved(page)["af-2"].label, page.locator("#markup").count()) == (MARKUP, 0)
    keys(page, "u")
    expect(verdicts).to_contain_text("3 episodes")

    drag(page, 4, 6.5, 80)  # by the handle of its start
    assert saved(page)["af-2"].span.start_s == pytest.approx(402.5, abs=0.02)
    go_to(page, "09:38:00")
    keys(page, "x")
    expect(page.locator("#status")).to_contain_text("Press again")  # it was out of sight
    go_to(page, "09:38:00")
    keys(page, "]")
    assert (saved(page)["af-2"].span.end_s, saved(page)["af-2"].state) == (480, "changed")
    go_to(page, "09:39:00")
    drag(page, 1, 5, 200)
    keys(page, "i")
    page.get_by_label("Rhythm", exact=True).select_option("ventricular-tachycardia")
    page.get_by_role("button", name="Save").click()
    added = saved(page)["added-0"].span
    assert (added.start_s, added.end_s) == pytest.approx((541, 545), abs=0.02)
    expect(finding).to_contain_text(re.compile("Ventricular tachycardia.*Added"))

    keys(page, "4")
    page.get_by_role("button", name="Show all 30").click()
    expect(page.locator("#gallery li")).to_have_count(24)
    page.get_by_role("button", name="Tick all 30").click()
    page.get_by_role("checkbox").first.uncheck()
    assert accessibility_faults(page) == []
    keys(page, "x")
    assert sum(mark.kind == "bigeminy" and mark.stands for mark in saved(page).values()) == 1
    keys(page, "Control+z")
    assert sum(mark.kind == "bigeminy" and mark.stands for mark in saved(page).values()) == 30

    page.get_by_role("button", name="Sign the report").click()
    expect(page.locator("#review")).to_contain_text(re.compile("with corrections.*Typed early", re.S))


def test_a_reader_is_told_when_an_edit_is_not_saved(read):
    store_ecg(*twenty_minutes())
    page = read()
    trouble = page.locator("#trouble")
    reviews.edit(1, {"action": "accept", "ids": ("event-0",)})
    keys(page, "x")
    expect(trouble).to_contain_text(re.compile("not saved.*changed by Dr Test"))
    assert saved(page)["event-0"].state == "accepted"
    keys(page, "p")
    expect(page.locator("#finding")).to_contain_text("Accepted")

    page.context.set_offline(True)
    keys(page, "x", "p")
    expect(trouble).to_have_text("Your edit was not saved. The server cannot be reached.")
    expect(page.locator("#finding")).to_contain_text("Accepted")
    page.context.set_offline(False)
    keys(page, "x")
    assert not saved(page)["event-0"].stands
    expect(trouble).to_be_hidden()


def test_every_kind_of_recording_is_shown(read, monkeypatch):
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Europe/Berlin")
    analysis, recording = strip("af", 10, started_at=None)
    names = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]
    store_ecg(analysis, Recording(leads=tuple(replace(recording.leads[0], name=name) for name in names)))
    store_ecg(
        replace(analysis, status="inconclusive", reason="noise", beats=None, detection=None), recording, "b"
    )
    store(holter(50, 6, started_at=datetime(2026, 10, 24, 7, 30, tzinfo=UTC)))

    page = read(1)
    shows(page, f"{', '.join(names)}, from 0:00:00")
    expect(page.locator("#ecg")).to_be_in_viewport(ratio=1)
    assert read(2).locator("#ecg").evaluate(INK) > 500

    shows(read("3?at=2:00:00"), "Intervals, from 24 Oct 11:30:00")
    go_to(page, "25 Oct 02:30:00 CET")  # the second time that the clock shows it
    expect(page).to_have_url(re.compile(f"at={18 * 3600}$"))
    keys(page, "3")
    expect(page.locator("#days tbody th")).to_have_text(["24 Oct", "25 Oct", "26 Oct"])
    assert accessibility_faults(page) == []
    page.get_by_role("button", name="26 Oct", exact=True).click()
    shows(page, "26 Oct 00:00:00 CET")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
