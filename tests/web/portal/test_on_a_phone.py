"""The page in a real browser, 390 px wide, with axe on each step."""

import pytest

from auricle.web.serving import running
from tests.support import reviews
from tests.support.browser import PATIENCE_MS, accessibility_faults, chromium_path
from tests.support.patients import invite, set_rules, watch

pytest.importorskip("axe_playwright_python")
pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs chromium on PATH")


def test_from_the_link_to_a_call_for_help_and_a_signed_result(browser, hospital, patient):
    set_rules(emergency_number="112", uploads_per_day=1)
    faults, screen = [], {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}
    with running("127.0.0.1", 0, workers=1) as base_url, browser.new_context(**screen) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda note: "Content Security" in note.text and faults.append(note.text))

        def check(text):
            page.get_by_text(text).locator("visible=true").first.wait_for()
            page.wait_for_load_state()
            faults.extend(accessibility_faults(page))
            assert page.evaluate("document.documentElement.scrollWidth") <= 390

        def send():
            file = {"name": "ecg.csv", "mimeType": "text/csv", "buffer": watch(pause_s=8)}
            page.get_by_label("The file of your recording").set_input_files(file)
            page.get_by_role("button", name="Send to my clinic").tap()

        page.goto(f"{base_url}/patient")
        check("Sign-in number")
        page.goto(base_url + invite(patient))
        check("Your date of birth")
        for label, number in ("Day", "1"), ("Month", "6"), ("Year", "1950"):
            page.get_by_label(label).fill(number)
        page.get_by_role("button", name="Open my page").tap()
        page.get_by_role("link", name="Send a recording").tap()
        page.get_by_label("Chest pain").check()
        check("Call 112 now")  # before anything is sent
        page.get_by_label("Chest pain").uncheck()
        send()
        check("get medical help now")  # with no tap

        reviews.sign(1, conclusion="Sinus arrest.")
        page.reload()
        check("Sinus arrest.")
        for link, text in ("Results", "Read by a clinician"), ("Account", "Download my data"):
            page.get_by_role("link", name=link, exact=True).tap()
            check(text)
        page.get_by_role("link", name="Send", exact=True).tap()
        send()
        check("Nothing was sent")  # refused on its headers
    assert faults == []
