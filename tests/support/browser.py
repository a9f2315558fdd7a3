"""Headless Chromium, from PATH."""

import shutil
from contextlib import contextmanager

PATIENCE_MS = 120_000
_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


def chromium_path():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium_path(), args=[f"--disable-{feature}" for feature in _QUIET]
        )
        yield browser
        browser.close()


def sign_in(page, base_url, name, password):
    """By keyboard alone."""
    page.goto(base_url)
    page.get_by_label("Name").press_sequentially(name)
    page.keyboard.press("Tab")
    page.keyboard.insert_text(password)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").wait_for()


def accessibility_faults(page):
    """What axe finds against WCAG 2.2 AA and its best practices, on the page as it is now."""
    from axe_playwright_python.sync_playwright import Axe

    options = {"resultTypes": ["violations"], "rules": {"target-size": {"enabled": True}}}
    violations = Axe().run(page, options=options).response["violations"]
    return [f"{page.url}: {each['id']} at {each['nodes'][0]['html'][:150]}" for each in violations]
