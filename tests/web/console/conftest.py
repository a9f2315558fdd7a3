import pytest

from auricle.service.auth import users
from auricle.service.db.database import transaction
from auricle.web.app import create_app
from auricle.web.serving import running
from tests.support.browser import PATIENCE_MS, chromium, sign_in
from tests.support.console import PASSWORD, SIGNER, Visitor
from tests.support.fhir_server import fhir_server, proxy  # noqa: F401
from tests.support.service import each_database, postgres  # noqa: F401


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    monkeypatch.setattr(users, "_HASH_METHOD", "scrypt:256:8:1")


@pytest.fixture
def staff():
    """A user named after each role."""
    with transaction() as session:
        for role in users.ROLES:
            full_name = SIGNER if role == "clinician" else ""
            users.add_user(session, role, role, PASSWORD, full_name=full_name, actor="test")


@pytest.fixture(scope="session")
def apps():
    """One app serves every test, as it follows the environment to its database and templates compile slowly."""
    return []


@pytest.fixture
def visit(apps, staff):
    if not apps:
        apps.append(create_app())
        apps[0].testing = True

    def visitor(name=None):
        made = Visitor(apps[0])
        assert name is None or made.sign_in(name).status_code == 303
        return made

    return visitor


@pytest.fixture
def clinician(visit):
    return visit("clinician")


@pytest.fixture
def admin(visit):
    return visit("admin")


@pytest.fixture
def auditor(visit):
    return visit("auditor")


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def enter(browser, staff):
    """Signs a role in. A script error, a blocked resource or a request to elsewhere fails the test."""
    faults = []
    with running("127.0.0.1", 0, workers=1) as base_url, browser.new_context() as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.set_viewport_size({"width": 768, "height": 1024})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda note: "Content Security" in note.text and faults.append(note.text))
        page.on("request", lambda request: request.url.startswith(base_url) or faults.append(request.url))

        def enter(role):
            sign_in(page, base_url, role, PASSWORD)
            return page

        yield enter
    assert faults == []
