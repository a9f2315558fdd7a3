from datetime import timedelta

import pytest
from sqlalchemy import select, update

from auricle.service.auth import logins
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.auth import LoginAttempt, LoginSession, User
from auricle.web.app import create_app
from tests.support.console import PASSWORD, text_of, trail

NEW = "another password é"


def age(table, column, by):
    with transaction() as session:
        session.execute(update(table).values({column: now() - by}))


def signed_in(visitor):
    return visitor.get("/account").status_code == 200


def test_a_new_site_has_no_user_and_says_how_to_add_one(cli):
    assert "auricle user add" in create_app().test_client().get("/login").text
    assert "none" in cli("user", "list").output


def test_the_command_adds_changes_and_lists_users(cli, visit):
    assert (
        cli("user", "add", "Ёж", "--role", "auditor", "--password-stdin", input=f"{NEW}\r\n").exit_code == 0
    )
    visitor = visit()
    assert visitor.sign_in("ёЖ", "another password e\u0301").status_code == 303
    assert cli("user", "change", "ёж", "--disable", "--full-name", "A Placeholder").exit_code == 0
    assert not signed_in(visitor)
    assert visitor.sign_in("ёж", NEW).status_code == 403
    assert cli("user", "list").output.splitlines()[-1].split()[:5] == [
        "ёж",
        "auditor",
        "disabled",
        "A",
        "Placeholder",
    ]
    assert cli("user", "password", "admin", input=f"{NEW}\n{NEW}\n").exit_code == 0
    assert visitor.sign_in("admin", NEW).status_code == 303
    assert cli("user", "change", "admin").exit_code == 2
    assert "no user" in cli("user", "change", "nobody", "--enable").output


@pytest.mark.parametrize(
    ("name", "password", "cause"),
    [
        ("new", "short", "at least 10"),
        ("new", "aaaaaaaaaaaa", "easy to guess"),
        ("ADMIN", NEW, "already"),
        ("cli:root", NEW, "letters"),
        ("auricle", NEW, "audit trail"),
    ],
)
def test_a_bad_user_is_refused(cli, staff, name, password, cause):
    result = cli("user", "add", name, "--role", "admin", "--password-stdin", input=password)
    assert (result.exit_code, cause in result.output) == (1, True)


def test_no_secret_is_stored(visit):
    visitor = visit("admin")
    visit().sign_in(PASSWORD, "typed in the wrong field")
    with visitor.client.session_transaction() as cookie, transaction() as session:
        tables = (User, LoginSession, LoginAttempt, AuditEntry)
        stored = str([session.execute(select(table.__table__)).all() for table in tables])
        assert PASSWORD not in stored
        assert cookie["login"] not in stored
    assert [entry.actor for entry in trail("login.failed")] == ["unknown"]


@pytest.mark.parametrize("name", ["admin", "nobody"])
def test_attempts_are_limited_whether_or_not_the_name_exists(visit, name):
    visitor = visit()
    refusals = [visitor.sign_in(name, "wrong") for _ in range(logins.ATTEMPTS_PER_NAME)]
    assert {(r.status_code, "name or the password is wrong" in r.text) for r in refusals} == {(403, True)}
    assert visit().sign_in(name.upper()).status_code == 429
    assert visit().sign_in("auditor").status_code == 303
    age(LoginAttempt, "at", logins.ATTEMPT_WINDOW)
    assert visitor.sign_in(name).status_code == (303 if name == "admin" else 403)


def test_one_address_cannot_try_many_names(visit, monkeypatch):
    monkeypatch.setattr(logins, "ATTEMPTS_PER_ADDRESS", 3)
    assert [visit().sign_in(name, "wrong").status_code for name in "abcd"] == [403, 403, 403, 429]


def test_a_new_password_lifts_the_lock_and_signs_out(visit, admin, auditor):
    for _ in range(logins.ATTEMPTS_PER_NAME):
        visit().sign_in("auditor", "wrong")
    assert admin.post("/admin/users/3", role="auditor", active="true", password=NEW).status_code == 303
    assert not signed_in(auditor)
    assert auditor.sign_in("auditor", NEW).status_code == 303


@pytest.mark.parametrize(
    ("column", "limit"), [("last_seen_at", logins.IDLE_LIMIT), ("created_at", logins.SESSION_LIMIT)]
)
def test_sessions_expire(admin, column, limit):
    age(LoginSession, column, limit - timedelta(minutes=1))
    assert signed_in(admin)
    age(LoginSession, column, limit)
    assert not signed_in(admin)


def test_use_keeps_a_session_from_going_idle(admin):
    age(LoginSession, "last_seen_at", timedelta(minutes=20))
    assert signed_in(admin)
    with transaction() as session:
        assert now() - session.scalar(select(LoginSession.last_seen_at)) < timedelta(minutes=5)


def test_a_copied_cookie_is_worthless_after_signing_out(admin, visit):
    cookie, other = admin.client.get_cookie("auricle"), visit()
    assert (cookie.http_only, cookie.same_site) == (True, "Lax")
    other.client.set_cookie("auricle", cookie.value)
    assert signed_in(other)
    admin.post("/logout")
    assert not signed_in(other)


def test_the_cookie_is_secure_on_an_https_site(monkeypatch):
    monkeypatch.setenv("AURICLE_PUBLIC_URL", "https://auricle.example")
    assert "; Secure" in create_app().test_client().get("/login").headers["Set-Cookie"]


def test_signing_in_leads_back_but_never_away(visit):
    visitor = visit()
    query = visitor.get("/worklist?review=any").location.removeprefix("/login")
    assert visitor.sign_in("clinician", query=query).location == "/worklist?review=any"
    for away in "//other.example", "https://other.example", "/%5Cother.example", "/%09/other.example":
        assert visitor.sign_in("clinician", query=f"?next={away}").location == "/"


def test_changing_ones_password_needs_the_old_one(admin):
    assert "wrong" in text_of(admin.post("/account", old="wrong", password=NEW, again=NEW))
    assert "differ" in text_of(admin.post("/account", old=PASSWORD, password=NEW, again="other"))
    assert admin.post("/account", old=PASSWORD, password=NEW, again=NEW).status_code == 303
    assert not signed_in(admin)
    assert admin.sign_in("admin", NEW).status_code == 303


def test_an_administrator_cannot_lock_themselves_out(admin):
    assert "cannot disable yourself" in admin.post("/admin/users/1", role="admin").text
    assert "your own role" in admin.post("/admin/users/1", role="clinician", active="true").text
    assert admin.get("/admin/users").status_code == 200
