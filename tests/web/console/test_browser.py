"""Each role's work, in Chromium at a tablet's size, against the real server and worker."""

import io
import re

import pytest

from auricle.service.db.database import transaction
from auricle.service.jobs import submissions, worker
from tests.support.analyses import event, holter, with_events
from tests.support.browser import PATIENCE_MS, chromium_path
from tests.support.console import MARKUP, PASSWORD, SIGNER, ecg_csv, policy, store

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs chromium on PATH")

expect.set_options(timeout=PATIENCE_MS / 4)
# Whatever a person can operate must have a name, and no page may be wider than the screen.
FLAWS = """() => [
    ...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")]
        .filter(field => !field.labels.length && !field.ariaLabel).map(field => `no label: ${field.name}`),
    ...(document.documentElement.scrollWidth > innerWidth ? [`too wide: ${location.pathname}`] : []),
    ...(document.getElementById("markup") ? ["text became markup"] : []),
]"""


def press(page, name, role="button"):
    """Checks the page, then leaves it."""
    assert page.evaluate(FLAWS) == []
    with page.expect_navigation():
        page.get_by_role(role, name=name).first.click()


def saved(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).click()
    return download.value.path().read_text("utf-8")


def test_a_clinician_uploads_reads_and_signs(enter):
    page = enter("clinician")
    expect(page.get_by_text("Nothing is waiting")).to_be_visible()
    press(page, "Upload", "link")
    content = ecg_csv(("sinus", 90), ("af", 90), ("sinus", 30))
    page.set_input_files("#files", {"name": "запись.csv", "mimeType": "text/csv", "buffer": content})
    page.get_by_label("Patient's name").fill(f"Ёлкина {MARKUP}")
    page.get_by_label("Patient id").fill("p-1")
    page.get_by_label("Age", exact=True).fill("81")
    press(page, "Analyse")
    page.wait_for_url("**/analyses/1")
    expect(page.locator(".verdict")).to_contain_text("1 episode")

    expect(page.locator("#ecg")).to_have_attribute("aria-label", re.compile("ECG, II, from 0:01:"))

    page.get_by_label("Atrial fibrillation", exact=True).select_option("af")
    page.get_by_label("Your conclusion").fill("Très net.")
    press(page, "Sign the report")
    expect(page.locator("#review")).to_contain_text("Très net.")
    assert f"by {SIGNER} on" in saved(page, "Report as HTML")
    assert "Should I see a doctor?" in saved(page, "Summary for the patient as HTML")
    press(page, "Patient's history", "link")
    expect(page.locator("tbody")).to_contain_text("Signed")
    press(page, "Worklist", "link")
    page.keyboard.press("/")
    page.keyboard.insert_text("елкина")
    page.get_by_label("Review").select_option("any")
    press(page, "Show")
    expect(page.locator("tbody tr")).to_have_count(1)
    press(page, "Sign out")
    page.go_back()
    expect(page.get_by_role("heading")).to_have_text("Sign in to Auricle")


def test_a_clinician_opens_a_critical_event_and_acknowledges_it(enter):
    store(
        with_events(
            holter(1, 0),
            event(start_s=600, length_s=7.2),
            event(urgency="urgent", start_s=1800, length_s=3.5),
        ),
        patient_name=MARKUP,
    )
    page = enter("clinician")
    press(page, "markup", "link")
    at = page.locator("#at")
    page.get_by_role("button", name="Next finding").click()
    expect(at).to_have_value("09:59:02")
    page.locator("#report").get_by_role("button", name="09:40:00").first.click()
    expect(at).to_have_value("09:39:04")
    press(page, "Acknowledge")
    expect(page.locator("#review")).to_contain_text(f"acknowledged by {SIGNER}")
    press(page, "Anticoagulation", "link")
    assert page.evaluate(FLAWS) == []


def test_an_administrator_changes_and_rolls_back(enter):
    store(holter(1))
    page = enter("admin")
    page.get_by_label("AF is likely from").fill("7")
    press(page, "Preview the change")
    expect(page.get_by_label("AF is likely from")).to_be_focused()
    page.get_by_label("AF is likely from").fill("0.95")
    press(page, "Preview the change")
    expect(page.locator("code")).to_have_text(["thresholds.likely_probability"])
    expect(page.get_by_text("1 of 1 past result")).to_be_visible()
    page.get_by_label("Reason").fill(MARKUP)
    press(page, "Save as version 2")

    press(page, "Priors", "link")
    press(page, "Edit epocha", "link")
    page.get_by_label("Prevalence, band 6").fill("0.06")
    press(page, "Preview the change")
    page.get_by_label("Reason").fill("Our own survey")
    press(page, "Save as version 3")
    assert policy().prior_tables["epocha"].band_for(72).prevalence == 0.06

    press(page, "Version 1", "link")
    press(page, "Preview a rollback")
    press(page, "Save as version 4")
    assert policy().thresholds.likely_probability == 0.5

    for name in "Plugins", "dysglycaemia", "Servers", "Jobs", "Users":
        press(page, name, "link")
    page.get_by_label("Name", exact=True).fill("newcomer")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Add the user")
    press(page, "Sign out")
    expect(enter("newcomer").get_by_role("heading", level=1)).to_have_text("Worklist")


def test_an_auditor_reports_verifies_and_replays(enter):
    with transaction() as session:
        submissions.submit_files(session, {"a.csv": io.BytesIO(ecg_csv(("af", 30)))}, actor="test")
    worker.drain()
    page = enter("auditor")
    for _ in range(100):  # the server's own worker may have taken the job
        press(page, "Trail", "link")
        if page.get_by_text("analysis.stored").count():
            break
    page.locator("tr", has_text="analysis.stored").locator("summary").click()
    press(page, "Replay")
    expect(page.get_by_role("status")).to_contain_text("matches")

    press(page, "Report", "link")
    assert "Volumes" in saved(page, "CSV")
    head = page.get_by_text(re.compile(r"^\d+:[0-9a-f]{64}$")).inner_text()
    press(page, "Checks", "link")
    page.get_by_label("An earlier head").fill(head)
    press(page, "Verify")
    expect(page.get_by_role("status")).to_contain_text("is intact")


def test_the_worklist_and_a_history_work_on_a_phone(enter):
    who = {"patient": "p" * 64, "patient_name": "N" * 60, "record_number": "4711", "birth_date": "1950-03-24"}
    store(with_events(holter(1), event()), "a", **who), store(holter(1, 3), "b", **who)
    page = enter("clinician")
    page.set_viewport_size({"width": 390, "height": 800})
    for typed in "nobody", "24.3.1950":  # the key selects what is there
        page.keyboard.press("/")
        page.keyboard.insert_text(typed)
        page.get_by_role("heading", name="Worklist").click()
    press(page, "Show")
    assert page.locator("tbody tr").count() == 2
    for path in page.url, page.url.replace("/worklist", "/analyses/1/patient"):
        page.goto(path)
        assert page.evaluate(FLAWS) == []
        boxes = [cell.bounding_box() for cell in page.locator(".worklist td:visible, .trends svg").all()]
        assert len(boxes) >= 14 and all(box["x"] + box["width"] <= 390 for box in boxes)
