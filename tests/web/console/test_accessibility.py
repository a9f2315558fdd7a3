"""Axe on every page of the console. A page that is added to the table of routes is checked too."""

import pytest

from auricle.web.app import create_app
from auricle.web.serving import running
from tests.support.access import Site
from tests.support.browser import PATIENCE_MS, accessibility_faults, chromium_path
from tests.support.fhir_server import Listener
from tests.web.console.test_every_route import TABLE

pytest.importorskip("axe_playwright_python")
pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs chromium on PATH")

VISITORS = "nobody", "clinician", "admin", "auditor"


def pages_of(site):
    """Each address that gives a page, with the first visitor who may see it."""
    asked = [(route.path, route.admits, "ours") for route in TABLE if "GET" in route.methods]
    asked += [("/analyses/{result}", {"clinician"}, "restricted"), ("/nowhere", {"clinician"}, "ours")]
    for pattern, admits, result in asked:
        visitor, path = (
            next((name for name in VISITORS if name in admits), None),
            pattern.format(**site.ids[result]),
        )
        response = site.callers[visitor].client.get(path) if visitor else None
        if (
            response is None
            or response.location
            or "console.css" not in response.get_data().decode("latin-1")
        ):
            continue
        yield visitor, path


def test_no_page_has_a_fault_that_axe_can_find(browser):
    with Listener(lambda _: (404, {}, b"")) as elsewhere, browser.new_context() as context:
        site = Site(create_app())
        site.fill(elsewhere.origin)
        pages, faults, page = list(pages_of(site)), [], context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        with running("127.0.0.1", 0, workers=0) as base_url:
            for visitor, path in pages:
                cookie = site.callers[visitor].client.get_cookie("auricle")
                context.add_cookies([{"name": cookie.key, "value": cookie.value, "url": base_url}])
                page.goto(base_url + path)
                faults += accessibility_faults(page)
    assert len(pages) > 25
    assert faults == []
