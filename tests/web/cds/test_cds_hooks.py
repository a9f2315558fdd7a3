import json
import time
import uuid
from dataclasses import replace
from datetime import UTC, datetime

import jwt
import numpy as np
import pytest
from sqlalchemy import select

import auricle
from auricle.core.model.events import Event
from auricle.core.model.recording import Recording
from auricle.fhir.client.connection import Connection
from auricle.fhir.client.smart_auth import jwks, new_private_key
from auricle.fhir.write.report import report_bundle
from auricle.service.analyses.inputs import Input
from auricle.service.analyses.stored_analyses import add_analysis
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.reviews import Review
from auricle.service.db.tables.servers import WriteNotice
from auricle.service.ehr import servers
from auricle.service.policy import policies
from auricle.web.app import create_app
from auricle.web.cds.cards import plain
from tests.support.analyses import event, strip, with_events
from tests.support.cds import ISSUER, KEY, SERVICE, call, override, send, token, trust
from tests.support.fhir_server import Listener

OTHER_KEY = new_private_key("RS384")
AF, SINUS = strip("af")[0], strip("sinus")[0]


@pytest.fixture
def ehr(cli, elsewhere, tmp_path):
    """A client of the service, with charts off. The FHIR server is `elsewhere`, so any request to it fails the test."""
    with transaction() as session:
        servers.add(session, "ward", Connection(elsewhere.url), actor="test")
        servers.add(session, "annex", Connection(f"{elsewhere.url}2"), actor="test")
        number, policy = policies.current(session)
        unread = policies.edited(policy, {"chart.read": False})
        policies.save(session, unread, author="test", reason="as after an upgrade", based_on=number)
    trust(cli, "ward", tmp_path)
    return create_app().test_client()


def store(analysis, year=2025, server="ward", patient="Patient/p", **columns):
    analysis = replace(analysis, started_at=year and datetime(year, 3, 4, tzinfo=UTC))
    with transaction() as session:
        given = Input(source="Observation/1", main="x", files={"x": "0" * 64})
        return add_analysis(
            session, analysis, given, policy_version=0, server=server, patient=patient, **columns
        ).id


def audited(action):
    with transaction() as session:
        return list(session.scalars(select(AuditEntry).filter_by(action=action)))


def test_discovery(ehr):
    (service,) = ehr.get("/cds-services").json["services"]
    assert (service["hook"], f"/cds-services/{service['id']}") == ("patient-view", SERVICE)
    assert ehr.options(SERVICE).headers["Access-Control-Allow-Origin"] == "*"


def test_a_later_clear_ecg_does_not_hide_af_and_no_one_elses_result_shows(ehr):
    (
        store(AF, server="annex"),
        store(AF, patient="Patient/q"),
        store(AF, state="retracted"),
        store(AF, state="superseded"),
    )
    assert call(ehr).json == {"cards": []}
    latest, earlier = store(SINUS, 2025), store(AF, 2024)
    af, clear = call(ehr).json["cards"]
    assert (
        af["summary"] == "ECG of 2024-03-04: atrial fibrillation detected (probability 83%); not yet reviewed"
    )
    assert (af["indicator"], clear["indicator"]) == ("warning", "info")
    assert (
        "does not exclude paroxysmal AF" in clear["detail"]
        and "not a certified medical device" in af["detail"]
    )
    assert ehr.get(af["links"][0]["url"]).status_code == 303, "the console's page, behind its login"
    assert uuid.UUID(af["uuid"]).version == 4
    viewed = {(entry.actor, entry.analysis_id) for entry in audited("analysis.viewed")}
    assert viewed == {("cds:Practitioner/1", earlier), ("cds:Practitioner/1", latest)}


def test_failed_and_running_are_cards(ehr):
    with transaction() as session:
        for number, state in enumerate(["failed", "running", "queued", "done"]):
            where = {"server": "ward", "patient": "Patient/p", "reference": f"Observation/{number}"}
            session.add(
                Job(
                    kind="observation",
                    trigger="poll",
                    actor="test",
                    state=state,
                    reason="no samples",
                    **where,
                )
            )
    failed, running = call(ehr).json["cards"]
    assert (failed["summary"], failed["indicator"]) == (
        "Analysis failed for 1 ECG of this patient",
        "warning",
    )
    assert "No samples" in failed["detail"]
    assert running["summary"] == "Analysis still running for 2 ECGs of this patient"


def test_a_rejected_result_is_no_warning_and_the_note_stays_text(ehr):
    markdown_it = pytest.importorskip("markdown_it", reason="needs the `test` extra")
    note = "[click](http://localhost/x) ![](x) <b>*bold*</b> `code` &amp; \\ ~~a~~"
    row = store(AF, verdict="rejected")
    with transaction() as session:
        session.add(
            Review(analysis_id=row, user_name="u", full_name="# Пример", verdict="rejected", note=note)
        )
    (card,) = call(ehr).json["cards"]
    assert card["indicator"] == "info" and "rejected" in card["summary"]
    parser = markdown_it.MarkdownIt().enable("strikethrough")
    for text, shown in [
        (card["detail"], f"Note: {note}"),
        *((plain(t), t) for t in ("1. a", "- a", "# a", "> a", "---")),
    ]:
        blocks = parser.parse(text)
        assert {block.type for block in blocks} == {"paragraph_open", "inline", "paragraph_close"}
        inline = [child for block in blocks for child in block.children or ()]
        assert {child.type for child in inline} == {"text"}
        assert shown in [child.content for child in inline]


def test_only_a_fresh_token_of_a_trusted_issuer_for_this_url_is_taken(ehr, cli, elsewhere):
    store(AF)
    now, used, kid = int(time.time()), token(), jwks([KEY])["keys"][0]["kid"]
    claims = jwt.decode(token(), options={"verify_signature": False})
    assert call(ehr, used).status_code == 200
    refused = {
        "replayed": used,
        "nonsense": "a.b.c",
        "unsigned": jwt.encode(claims, None, "none", {"kid": kid}),
        "symmetric": jwt.encode(claims, "s" * 64, "HS256", {"kid": kid}),
        "forged": token(key=new_private_key("ES384"), header={"kid": kid}),
        "its own keys": token(key=OTHER_KEY, header={"jku": elsewhere.url}),
        "another issuer": token(iss="urn:placeholder:other"),
        "another audience": token(f"{SERVICE}/feedback"),
        "expired": token(exp=now - 100),
        "everlasting": token(exp=now + 10**9),
        "from the future": token(iat=now + 1000),
        "without an id": token(jti=None),
    }
    for name, signed in refused.items():
        response = call(ehr, signed)
        assert (response.status_code, list(response.json)) == (401, ["error"]), name
    assert (
        ehr.post(SERVICE, json={}).status_code == ehr.post(f"{SERVICE}/feedback", json={}).status_code == 401
    )
    assert ISSUER in cli("cds", "list").stdout
    cli("cds", "remove", ISSUER)
    assert call(ehr).status_code == 401


def test_keys_from_a_configured_url_are_cached(ehr, cli):
    with Listener(lambda request: (200, {}, jwks([OTHER_KEY]))) as keys:
        cli("cds", "add", ISSUER, "--server", "ward", "--jwks-url", f"{keys.origin}/{uuid.uuid4()}")
        assert [call(ehr, token(key=key)).status_code for key in (OTHER_KEY, OTHER_KEY, KEY)] == [
            200,
            200,
            401,
        ]
        assert len(keys.requests) == 1
    with Listener(lambda request: (500, {}, b"")) as broken:
        cli("cds", "add", ISSUER, "--server", "ward", "--jwks-url", f"{broken.origin}/{uuid.uuid4()}")
        assert call(ehr).status_code == 503


def test_a_request_about_another_server_or_no_patient_is_an_error(ehr, elsewhere):
    store(AF)
    assert len(call(ehr, fhirServer=f"{elsewhere.url}/").json["cards"]) == 1
    assert call(ehr, fhirServer=f"{elsewhere.url}2").status_code == 412
    for changes in ({"hook": "order-sign"}, {"context": {}}, {"context": {"patientId": ["p"]}}):
        assert call(ehr, **changes).status_code == 400
    assert ehr.post(SERVICE, data="[", headers={"Authorization": f"Bearer {token()}"}).status_code == 400


def test_the_published_request_and_feedback(ehr, fhir_examples, elsewhere):
    request = json.loads((fhir_examples / "cds-hooks" / "request-patient-view.json").read_text())
    store(AF, patient="Patient/1288992")
    assert len(call(ehr, **request | {"fhirServer": elsewhere.url}).json["cards"]) == 1
    for path in (fhir_examples / "cds-hooks").glob("feedback-*"):
        headers = {"Authorization": f"Bearer {token(f'{SERVICE}/feedback')}"}
        assert ehr.post(f"{SERVICE}/feedback", data=path.read_bytes(), headers=headers).status_code == 200
    assert [entry.analysis_id for entry in audited("cds.feedback")] == [None] * 3


def test_feedback_is_recorded_against_its_analysis(ehr):
    row = store(AF)
    (card,) = call(ehr).json["cards"]

    overridden = {
        "card": card["uuid"],
        "outcome": "overridden",
        "overrideReason": {"reason": card["overrideReasons"][0]},
    }
    assert send(ehr, overridden, {"card": card["uuid"], "outcome": "ignored"}) == 400
    assert send(ehr, overridden) == 200
    (entry,) = audited("cds.feedback")
    assert (entry.analysis_id, entry.patient, entry.details["reason"]) == (row, "Patient/p", "already-known")


def test_only_public_keys_are_stored(ehr, cli, tmp_path):
    for keys in (
        {},
        {"keys": [{"kty": "oct", "k": "AAAA"}]},
        {"keys": [jwks([KEY])["keys"][0] | {"d": "AAAA"}]},
    ):
        (tmp_path / "bad.json").write_text(json.dumps(keys))
        result = cli("cds", "add", ISSUER, "--server", "ward", "--jwks", tmp_path / "bad.json")
        assert result.exit_code == 1 and "--jwks must hold" in result.stderr


def test_what_could_not_be_told_is_not_counted_as_no_af(ehr):
    store(replace(SINUS, status="inconclusive", reason="noise", detection=None), 2023)
    store(SINUS, 2024)
    store(SINUS, 2025, verdict="rejected")
    (card,) = call(ehr).json["cards"]
    assert card["summary"].endswith('rejected the result "No atrial fibrillation seen"')
    assert "3 results: 1 with no AF seen, 1 inconclusive, 1 cancelled by a clinician." in card["detail"]


def test_an_old_ecg_with_only_a_date_is_neither_undated_nor_the_latest(ehr):
    store(SINUS, 2025)
    store(AF, year=None, fhir_source={"effective": "2015-06-01"})
    assert [card["summary"][:17] for card in call(ehr).json["cards"]] == [
        "ECG of 2015-06-01",
        "ECG of 2025-03-04",
    ]


def test_a_very_slow_rate_is_a_warning_in_the_report_and_on_the_card(ehr):
    slow = auricle.analyze(Recording(beat_times_s=np.arange(60) * 2.0), age=70)
    store(slow)
    (card,) = call(ehr).json["cards"]
    (conclusion,) = filter(None, (e["resource"].get("conclusion") for e in report_bundle(slow)["entry"]))
    assert card["summary"].endswith("; 1 warning")
    assert "30 a minute" in card["detail"] and "30 a minute" in conclusion


def change(number, **columns):
    with transaction() as session:
        for name, value in columns.items():
            setattr(session.get(StoredAnalysis, number), name, value)


def indicators(ehr):
    return [card["indicator"] for card in call(ehr).json["cards"]]


def test_a_critical_card_leads_and_only_an_acknowledgement_quiets_it(ehr):
    critical = store(
        with_events(
            replace(SINUS, status="inconclusive", reason="noise", detection=None), event(length_s=7.2)
        ),
        2023,
    )
    store(AF, 2024), store(SINUS, 2025)
    card, *_ = call(ehr).json["cards"]
    assert card["summary"].startswith("Critical. ECG of 2023-03-04: pause of 7.2 s; not yet acknowledged")
    assert "overrideReasons" not in card and card["links"][0]["url"].endswith(f"/analyses/{critical}")
    override(ehr, card)
    for verdict in None, "rejected", "confirmed":
        change(critical, verdict=verdict)
        assert indicators(ehr) == ["critical", "warning", "info"]

    change(critical, acknowledged_at=datetime.now(UTC), acknowledged_by="Dr Placeholder")
    card, *_ = call(ehr).json["cards"]
    assert (card["indicator"], "Acknowledged by Dr Placeholder" in card["detail"]) == ("warning", True)
    override(ehr, card)
    assert indicators(ehr) == ["warning", "info"]


@pytest.mark.parametrize(
    ("now_of", "expected"), [("Patient/p", ["critical", "info"]), ("Patient/q", ["info"])]
)
def test_a_replaced_critical_result_stays_unless_its_ecg_was_another_patients(ehr, now_of, expected):
    store(with_events(SINUS, event(length_s=7.2)), 2023, reference="Observation/1", state="superseded")
    store(SINUS, 2023, reference="Observation/1", patient=now_of)
    store(SINUS, 2025, reference="Observation/2")
    assert indicators(ehr) == expected


def test_a_later_clear_ecg_hides_neither_an_urgent_event_nor_flutter(ehr):
    store(with_events(SINUS, Event(kind="flutter", start_s=0, end_s=20, rate_bpm=75)), 2023)
    store(with_events(SINUS, event(urgency="urgent", length_s=4)), 2024), store(with_events(SINUS), 2025)
    urgent, flutter, clear = call(ehr).json["cards"]
    assert urgent["summary"].startswith("Urgent. ECG of 2024-03-04: pause of 4.0 s")
    assert flutter["summary"].startswith("ECG of 2023-03-04: atrial flutter")
    assert [card["indicator"] for card in (urgent, flutter, clear)] == ["warning", "warning", "info"]


def test_an_overridden_result_is_quiet_until_something_changes(ehr, cli, tmp_path):
    row = store(AF)
    (card,) = call(ehr).json["cards"]
    trust(cli, "annex", tmp_path)
    override(ehr, card)  # by an EHR that was never given it
    trust(cli, "ward", tmp_path)
    assert indicators(ehr) == ["warning"]
    override(ehr, card)
    assert indicators(ehr) == []
    change(row, verdict="confirmed")
    assert call(ehr).json["cards"][0]["summary"].endswith("; confirmed")


def test_a_report_that_could_not_be_corrected_is_a_card_that_stays(ehr):
    with transaction() as session:
        about = {"server": "ward", "reference": "Observation/1", "patient": "Patient/p"}
        session.add(WriteNotice(**about, stale=True, message="It is of another patient."))
    (card,) = call(ehr).json["cards"]
    override(ehr, card)
    assert call(ehr).json["cards"] == [card]
    assert "do not rely on it" in card["summary"] and "another patient" in card["detail"]
