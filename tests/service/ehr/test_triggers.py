import hashlib
import hmac
import json
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update

from auricle.fhir.search.changes import Change
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Server
from auricle.service.ehr.triggers import polling, subscriptions
from auricle.web.serving import running
from tests.support.fhir_server import Listener, add_ecg, reports
from tests.support.service import add_server, eventually, rows

URL = "http://127.0.0.1:1/fhir"  # never requested: these tests run no job
OBSERVATION = {"resourceType": "Observation", "id": "7"}


@pytest.fixture
def secret(cli):
    add_server(URL)
    return cli("server", "secret", "hospital").stdout.strip()


def backport(kind, focus=None):
    events = [{"focus": {"reference": focus}}] if focus else []
    status = {"resourceType": "SubscriptionStatus", "type": kind, "notificationEvent": events}
    return {"resourceType": "Bundle", "type": "history", "entry": [{"resource": status}]}


def site_state():
    with transaction() as session:
        return audit_trail.head(session), len(rows(Job)), [(s.notified_at, s.poll_at) for s in rows(Server)]


@pytest.mark.parametrize(
    ("method", "path", "body", "queued", "polls"),
    [
        ("PUT", "/Observation/7", OBSERVATION, ["Observation/7"], False),
        ("DELETE", "/Observation/7", None, ["Observation/7"], False),
        ("POST", "", OBSERVATION, ["Observation/7"], False),
        ("POST", "", None, [], True),
        ("POST", "/", None, [], True),
        ("POST", "", backport("handshake"), [], False),
        ("POST", "", backport("heartbeat"), [], False),
        ("POST", "", backport("event-notification"), [], True),
        ("POST", "", backport("event-notification", f"{URL}/Observation/7"), ["Observation/7"], False),
        ("POST", "", backport("event-notification", "http://127.0.0.1:2/fhir/Observation/7"), [], True),
    ],
)
def test_each_form_of_delivery(web, secret, method, path, body, queued, polls):
    answer = web.open(
        f"/notify/hospital{path}", method=method, json=body, headers={"Authorization": f"Bearer {secret}"}
    )
    assert (answer.status_code, answer.data) == (200, b"")
    assert [job.reference for job in rows(Job)] == queued
    assert (rows(Server)[0].poll_at is not None) == polls


def test_a_signature_serves_as_the_secret(web, secret):
    body = json.dumps(OBSERVATION).encode()
    signed = {"X-Signature": hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()}
    assert web.post("/notify/hospital", data=body + b" ", headers=signed).status_code == 401
    assert web.post("/notify/hospital", data=body, headers=signed).status_code == 200
    assert len(rows(Job)) == 1


def test_medplum_names_a_deletion_in_a_header(web, secret):
    headers = {"Authorization": f"Bearer {secret}", "X-Medplum-Deleted-Resource": "Observation/7"}
    assert web.post("/notify/hospital", json={}, headers=headers).status_code == 200
    assert [job.reference for job in rows(Job)] == ["Observation/7"]


def test_without_the_right_secret_nothing_changes(web, secret, cli):
    add_server(f"{URL}/2", "other"), add_server(f"{URL}/3", "no-secret")
    others = cli("server", "secret", "other").stdout.strip()
    before = site_state()
    attempts = [
        ("hospital", given) for given in ("", "Bearer ", f"Bearer {secret}x", f"Bearer {others}", "Bearer é")
    ]
    for name, given in [*attempts, ("unknown", f"Bearer {secret}"), ("no-secret", "Bearer "), ("a%00", "")]:
        assert (
            web.post(f"/notify/{name}", json=OBSERVATION, headers={"Authorization": given}).status_code == 401
        )
    assert site_state() == before


def test_a_stored_ecg_gets_its_report_with_no_one_pressing_anything(fhir_server, patient, cli):
    add_server(fhir_server.url, poll_s=3600, since=now() + timedelta(days=1))
    with running("127.0.0.1", 0) as url:
        assert cli("server", "subscribe", "hospital", "--public-url", url).exit_code == 0
        try:
            (server,) = rows(Server)
            fhir_server.change(server.subscription, status="error")
            assert subscriptions.check(server).subscription_status in ("requested", "active")
            ecg = add_ecg(fhir_server, patient, duration_s=15)
            eventually(lambda: reports(fhir_server, patient), every_s=0.2)
            fhir_server.change(ecg, status="entered-in-error")
            eventually(lambda: rows(Job, outcome="retracted"))
        finally:
            cli("server", "remove", "hospital")
    assert {job.trigger for job in rows(Job, reference=ecg)} == {"notification"}
    assert fhir_server.http.get(server.subscription).status_code in (404, 410)


class Searchable(Listener):
    """Answers each search with `changes`, whose times a real server would not let a test choose."""

    def __init__(self):
        self.changes, self.status = {}, 200
        super().__init__(self._page)

    def _page(self, _request):
        entries = [
            {
                "resource": {
                    **OBSERVATION,
                    "id": name,
                    "meta": {"versionId": version, "lastUpdated": at.isoformat()},
                }
            }
            for name, (version, at) in self.changes.items()
        ]
        return self.status, {}, {"resourceType": "Bundle", "entry": entries}

    def poll(self):
        with transaction() as session:
            session.execute(update(Server).values(poll_at=now()))
        polling.poll_due()
        return [(job.reference, job.trigger) for job in rows(Job)]


@pytest.fixture
def searchable(each_database):
    with Searchable() as server:
        add_server(server.url, poll_s=60)
        yield server


def finish_jobs():
    with transaction() as session:
        session.execute(update(Job).values(state="done"))


def test_polling_backfills_then_follows_its_cursor_and_queues_each_version_once(searchable):
    recent = now() - timedelta(minutes=10)
    searchable.changes = {"old": ("1", datetime(2020, 1, 1, tzinfo=UTC)), "new": ("1", recent)}
    first = [("Observation/old", "backfill"), ("Observation/new", "poll")]
    assert searchable.poll() == first
    assert "_lastUpdated=ge" not in searchable.requests[0].path
    assert recent - timedelta(minutes=1) < rows(Server)[0].poll_cursor <= recent
    polling.poll_due()
    assert len(searchable.requests) == 1

    finish_jobs()
    assert searchable.poll() == first
    assert "_lastUpdated=ge" in searchable.requests[1].path
    searchable.changes["new"] = ("2", now() + timedelta(days=365))
    assert searchable.poll() == [*first, ("Observation/new", "poll")]
    assert rows(Server)[0].poll_cursor <= now()


def test_an_ecg_that_slips_between_two_pages_is_found_by_the_next_poll(monkeypatch):
    stored = {name: datetime(2020, 1, day, tzinfo=UTC) for day, name in enumerate("abcd", start=1)}

    def paged_by_offset(_client, since):
        """After the first page of two, `a` is changed and moves to the end, so `c` moves to that page."""
        for offset in range(0, len(stored), 2):
            matches = sorted((at, name) for name, at in stored.items() if since is None or at >= since)
            for at, name in matches[offset : offset + 2]:
                yield Change(f"Observation/{name}", str(at.year), at)
            stored["a"] = datetime(2021, 1, 1, tzinfo=UTC)

    monkeypatch.setattr(polling, "changed_since", paged_by_offset)
    add_server(URL, poll_s=1e-6)
    for found in ("abd", "abdc"):
        polling.poll_due()
        assert [job.reference[-1] for job in rows(Job)] == list(found)
    assert rows(Server)[0].poll_cursor > stored["d"]


def test_new_settings_do_not_stop_the_polls_behind_a_subscription(cli):
    add_server(URL)
    with transaction() as session:
        session.execute(update(Server).values(subscription="Subscription/1", poll_s=300))
    cli("server", "add", "hospital", URL, "--replace", "--token-stdin", input="placeholder-token")
    (server,) = rows(Server)
    assert (server.poll_s, server.poll_at is not None) == (300, True)


def test_a_failed_poll_keeps_its_cursor_and_is_shown(searchable, cli):
    searchable.changes, searchable.status = {"new": ("1", now())}, 403
    assert searchable.poll() == searchable.poll() == []
    assert rows(Server)[0].poll_cursor is None
    assert "403" in cli("server", "list").stdout
    assert len(rows(AuditEntry, action="server.poll-failed")) == 1
    searchable.status = 200
    assert len(searchable.poll()) == 1
    assert rows(Server)[0].poll_error is None


def test_one_poll_at_a_time_and_a_dead_one_is_taken_over(searchable):
    for offset_s, requests in ((60, 0), (-1, 1)):
        with transaction() as session:
            session.execute(update(Server).values(polling_until=now() + timedelta(seconds=offset_s)))
        searchable.poll()
        assert len(searchable.requests) == requests
