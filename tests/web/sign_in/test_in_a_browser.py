"""Chromium, the real server and the independent provider, each on a site of its own."""

import re
import time
from urllib.parse import quote

import pytest

from auricle.web.serving import running
from tests.support.analyses import holter
from tests.support.browser import chromium, chromium_path
from tests.support.console import store, trail

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs chromium on PATH")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, two_servers):
    analysis = holter(1, 2)
    store(analysis, server="ward", patient="Patient/p", patient_name="On Ward")
    store(analysis, server="far", patient="Patient/p", patient_name="Far Away")
    store(analysis, server="ward", patient="Patient/p", patient_name="On Ward", restricted=True)
    with running("127.0.0.1", 0, workers=0) as url, browser.new_context(base_url=url) as context:
        opened = context.new_page()
        opened.base_url = url
        yield opened


def authorize(page, subject):
    page.get_by_placeholder("sub").fill(subject)
    page.get_by_role("button", name="Authorize").click()


def test_single_sign_on_its_refusals_and_a_changed_group(page, hospital):
    def begin():
        page.get_by_role("link", name="Sign in with hospital").click()

    page.goto("/")
    for claims, cause in [
        ({"iss": "https://other.example"}, "from another issuer"),
        ({"aud": "other"}, "for another client"),
        ({"nonce": "other"}, "nonce differs"),
        ({"exp": int(time.time()) - 60}, "has expired"),
    ]:
        hospital.claims = claims
        begin()
        authorize(page, "ada")
        expect(page.get_by_role("alert")).to_contain_text(cause)
    hospital.claims = {}
    begin()
    page.wait_for_url(re.compile("authorize"))
    page.goto(page.url.replace("state=", "state=other"))
    authorize(page, "ada")
    expect(page.get_by_role("alert")).to_contain_text("no such sign-in")
    assert trail("login.succeeded") == []

    for group, shown, hidden in ("cardiology", "On Ward", "Far Away"), ("outreach", "Far Away", "On Ward"):
        hospital.add_user("ada", groups=[group])
        begin()
        authorize(page, "ada")
        expect(page.get_by_role("link", name=shown)).to_be_visible()
        expect(page.get_by_text(hidden)).to_have_count(0)
        page.get_by_role("button", name="Sign out").click()


def test_a_launch_in_the_ehrs_frame_and_a_reason(page, ehr):
    page.goto(f"{ehr.issuer}/chart?app={quote(page.base_url + ehr.launch('p', appContext='3'))}")
    frame = page.frame_locator("iframe")
    authorize(frame, "reader")
    frame.get_by_label("Why do you need to see it?").fill("Reading it for the ward")
    frame.get_by_role("button", name="Open the result").click()
    expect(frame.get_by_role("heading", name="On Ward")).to_be_visible()
    assert [entry.actor for entry in trail("restricted.opened")] == ["ward/7"]
    frame.get_by_role("button", name="Sign out").click()
    expect(frame.get_by_text("open Auricle from the patient's chart again")).to_be_visible()
