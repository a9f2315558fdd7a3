"""What holds for every page. Who may open which is in test_every_route.py."""

import re
from pathlib import Path

import pytest

from auricle.reports.render.html import TEMPLATES
from auricle.service.auth.users import find_user
from auricle.service.db.database import transaction
from tests.support.analyses import holter
from tests.support.console import PASSWORD, store


@pytest.fixture
def stored():
    store(holter(1), patient="p")


@pytest.mark.parametrize("path", ["/login", "/worklist", "/analyses/1", "/analyses/9", "/audit"])
def test_pages_have_a_strict_policy_and_are_not_cached(stored, clinician, path):
    response = clinician.get(path)
    policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert response.headers["Cache-Control"] == "no-store"


def test_no_template_has_inline_script_or_style_or_anything_from_outside():
    templates = list(Path(TEMPLATES, "console").rglob("*.html"))
    assert len(templates) > 20
    for path in templates:
        assert not re.search(
            r"<style|\sstyle=|\son[a-z]+=|<script>|https?://|\|\s*safe", path.read_text("utf-8")
        )


@pytest.mark.parametrize(
    "path", ["/analyses/2", "/analyses/" + "9" * 30, "/upload/2", "/analyses/1/report.doc"]
)
def test_what_does_not_exist_is_not_found(stored, clinician, path):
    assert clinician.get(path).status_code == 404


@pytest.mark.parametrize("role", [None, "clinician"])
def test_an_unknown_address_gets_a_page_of_the_console(visit, role):
    visitor = visit(role)
    for path, status in ("/nothing", 404), ("/logout", 405):
        response = visitor.get(path)
        assert (response.status_code, "Back to the start" in response.text) == (status, True)
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert ("Worklist" in response.text) == bool(role)
    assert "POST" in response.allow
    assert visitor.get("/api/v1/nothing").json == {"error": "There is nothing at this address."}


def test_an_outage_does_not_tell_a_visitor_where_the_database_is(visit, monkeypatch, tmp_path):
    visitor = visit()
    monkeypatch.setenv("AURICLE_DATABASE_URL", f"sqlite:///{tmp_path}")
    response = visitor.get("/login")
    assert (response.status_code, tmp_path.name in response.text) == (503, False)


def test_an_address_cannot_overrule_a_form(admin):
    admin.post("/admin/users?role=admin", name="new", role="auditor", password=PASSWORD)
    with transaction() as session:
        assert find_user(session, "new").role == "auditor"
