"""Each vendor's rules, kept by a proxy before the independent server."""

import base64
import json
from contextlib import ExitStack
from dataclasses import replace

import pytest

from auricle.errors import InputError
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.fhir import codes, profiles
from auricle.fhir.client.connection import Connection
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.client.subscriptions import subscribe, unsubscribe
from auricle.fhir.errors import FhirError
from auricle.fhir.read.fetching import fetch
from auricle.fhir.validation import check_resource
from auricle.fhir.write.report import Draft, attachment
from auricle.fhir.write.upload import upload
from auricle.fhir.write.withdrawing import retract_report
from auricle.fhir.write.writing import write_report
from tests.support.analyses import as_signed, strip
from tests.support.fhir_server import Listener, add_patient, reports, simulated_observation
from tests.support.fhir_validators import assert_valid
from tests.support.vendor_proxy import IDENTITIES, OWNER, VendorProxy, refusal, sent

AF, SINUS = (replace(strip(rhythm)[0], hrv=None) for rhythm in ("af", "sinus"))
CONFIDENTIALITY = f"{codes.HL7}/v3-Confidentiality"
OWNED = {"security": [{"system": OWNER, "code": "ward"}]}

pytestmark = pytest.mark.usefixtures("text_form_only")


@pytest.fixture
def vendor(fhir_server):
    """Gives a proxy that keeps the vendor's rules, and a client of it with these settings."""
    with ExitStack() as stack:

        def connect(name, named=True, **settings):
            proxy = stack.enter_context(VendorProxy(fhir_server.url, name, named))
            return proxy, FhirClient(Connection(proxy.url, profile=profiles.site_profile(settings)))

        yield connect


@pytest.fixture
def performer(fhir_server):
    return fhir_server.add({"resourceType": "Practitioner", "name": [{"family": "Placeholder"}]})


@pytest.fixture
def new_source(fhir_server, patient):
    def store(**elements):
        ecg = fhir_server.add(simulated_observation(patient, duration_s=1) | elements)
        return fetch(FhirClient(Connection(fhir_server.url)), ecg).source

    return store


def in_encounter(server, patient):
    visit = {"resourceType": "Encounter", "status": "finished", "class": {"code": "AMB"}}
    return {"reference": server.add(visit | {"subject": {"reference": patient}})}


def latest_words(server, patient):
    """What the patient's newest report or note says."""
    found = [*reports(server, patient), *server.search("DocumentReference", patient=patient)]
    newest = max(found, key=lambda document: document.get("issued") or document["date"])
    form = newest["presentedForm"][0] if "code" in newest else newest["content"][0]["attachment"]
    return base64.b64decode(form["data"]).decode()


def labels(resource):
    return [label["code"] for label in resource["meta"]["security"]]


def test_every_built_in_profile_has_rules_to_test_it():
    assert set(profiles.built_in_names()) == {"generic", *IDENTITIES}


@pytest.mark.parametrize("name", ["medplum", "helix", "oracle-health", "epic"])
def test_a_guessed_profile_writes_signs_moves_and_withdraws_with_no_refusal(
    name, vendor, fhir_server, patient, performer, new_source
):
    proxy, client = vendor(name, **({"performer": performer} if name == "oracle-health" else {}))
    source = new_source(meta=OWNED, encounter=in_encounter(fhir_server, patient))
    first = write_report(client, source, AF)
    assert (client.profile.base, first.warnings) == (name, ())
    assert write_report(client, source, AF).action == "unchanged"
    signed = write_report(client, source, as_signed(AF), previous=first.report)
    assert "signed by Dr Placeholder" in latest_words(fhir_server, patient)
    assert_valid(fhir_server.get(signed.report))

    other = add_patient(fhir_server)
    moved = replace(source, patient=other, sha256="2" * 64)
    second = write_report(client, moved, AF, previous=signed.report)
    assert write_report(client, moved, AF).action == "unchanged"
    assert "ATRIAL FIBRILLATION DETECTED" in latest_words(fhir_server, other)
    if name != "medplum":  # which lets the report itself move
        assert "belongs to another patient" in latest_words(fhir_server, patient)
    retract_report(client, source.reference, "wrong ECG", other, second.report)
    assert latest_words(fhir_server, other).startswith("Withdrawn")
    results = fhir_server.search("Observation", **{"derived-from": source.reference})
    assert {result["status"] for result in results} <= {"entered-in-error"}
    assert proxy.refused == []


def test_an_unrecognised_helix_is_served_by_falling_back(vendor, fhir_server, patient, new_source):
    _, client = vendor("helix", named=False)
    source, other = new_source(meta=OWNED), add_patient(fhir_server)
    written = write_report(client, source, AF)
    said = " ".join(written.warnings)
    assert 'meta_source = "urn:auricle"' in said and "versioned_references = false" in said
    assert len(fhir_server.search("Provenance", target=written.report)) == 1

    for now_of, before_of in ((other, patient), (patient, other)):  # and no caller remembers where it was
        write_report(client, replace(source, patient=now_of, sha256=now_of[-16:] * 4), AF)
        assert [report["status"] for report in reports(fhir_server, now_of)] == ["preliminary"]
        assert [report["status"] for report in reports(fhir_server, before_of)] == ["entered-in-error"]


def test_a_refusal_names_the_setting_that_is_missing(vendor, new_source):
    with pytest.raises(FhirError, match=r"owner tag.*Set meta_security in the server's profile"):
        write_report(vendor("helix")[1], new_source(), AF)
    assert write_report(vendor("helix", meta_security=f"{OWNER}|ward")[1], new_source(), AF).warnings == ()
    with pytest.raises(FhirError, match=r"performer must be.*only signed notes.*Set performer"):
        write_report(vendor("oracle-health")[1], new_source(), AF)
    with pytest.raises(FhirError, match="only with an encounter"):
        write_report(vendor("epic")[1], new_source(), AF)


def test_where_notes_must_be_signed_an_unsigned_result_only_withdraws_the_old_one(
    vendor, fhir_server, patient, performer, new_source
):
    lacks = ["transaction", "updateCreate", "conditionalCreate", "DiagnosticReport.create"]
    proxy, client = vendor("oracle-health", performer=performer, lacks=lacks)
    source = new_source()
    write_report(client, source, as_signed(AF))
    changed = replace(source, sha256="1" * 64)
    with pytest.raises(FhirError, match="once a clinician signs"):
        write_report(client, changed, SINUS)
    assert latest_words(fhir_server, patient).startswith("Withdrawn")
    write_report(client, changed, as_signed(SINUS), progress="unwritten")
    assert "NO ATRIAL FIBRILLATION" in latest_words(fhir_server, patient)
    assert (len(fhir_server.search("DocumentReference", patient=patient)), proxy.refused) == (1, [])


def test_a_refused_report_becomes_a_note_and_leaves_no_result_behind(client, proxy, fhir_server, new_source):
    source = new_source()
    proxy.intercept = lambda request: refusal("no reports") if b'"presentedForm"' in request.body else None
    written = write_report(client, source, AF)
    assert written.report.startswith("DocumentReference/") and "no reports" in written.warnings[0]
    results = fhir_server.search("Observation", **{"derived-from": source.reference})
    assert {result["status"] for result in results} == {"entered-in-error"}
    proxy.intercept = lambda request: None
    assert write_report(client, source, SINUS, previous=written.report).report == written.report


def test_a_report_that_is_too_large_loses_its_html_first(vendor, fhir_server, new_source, monkeypatch):
    forms = [attachment("text/html", bytes(800_000)), attachment("application/pdf", b"%PDF")]
    monkeypatch.setattr(Draft, "_forms", lambda draft: [draft._text_form, *forms])
    for named in (True, False):
        proxy, client = vendor("medplum", named)
        written = write_report(client, new_source(), AF)
        kept = [form["contentType"][:10] for form in fhir_server.get(written.report)["presentedForm"]]
        assert (kept, bool(proxy.refused)) == (["text/plain", "applicatio"], not named)


def test_labels_are_inherited_and_what_others_add_is_kept(client, fhir_server, new_source):
    origin = {"system": f"{codes.HL7}/v3-ObservationValue", "code": "PATRPT"}
    source = new_source(meta={"security": [{"system": CONFIDENTIALITY, "code": "N"}, origin]})
    written = write_report(client, source, AF)
    stored = [fhir_server.get(name) for name in written.resources if not name.startswith("Device/")]
    assert [labels(resource) for resource in stored] == [["AIAST", "N"]] * (len(stored) - 1) + [["N"]]

    report, theirs = fhir_server.get(written.report), {"system": "urn:ward", "value": "7"}
    security = [{"system": CONFIDENTIALITY, "code": "R"}]
    meta = {"security": security, "tag": [{"system": "urn:ward", "code": "audit"}], "source": "urn:ward"}
    fhir_server.change(written.report, meta=meta, identifier=[*report["identifier"], theirs])
    signed = write_report(client, source, as_signed(AF))
    assert labels(fhir_server.get(signed.report)) == ["R", "AIAST"]

    stricter = replace(source, labels=(f"{CONFIDENTIALITY}|V",))
    assert write_report(client, stricter, AF).action == "unchanged"
    retract_report(client, source.reference, "wrong ECG", source.patient)
    report = fhir_server.get(written.report)
    assert (labels(report), report["meta"]["tag"], report["meta"]["source"]) == (
        ["AIAST", "V"],
        meta["tag"],
        "urn:ward",
    )
    assert theirs in report["identifier"]
    results = fhir_server.search("Observation", **{"derived-from": source.reference})
    assert {tuple(labels(result)) for result in results} == {("AIAST", "V")}


def test_a_label_that_is_added_during_a_write_is_not_overwritten(client, proxy, fhir_server, new_source):
    source = new_source()
    report = write_report(client, source, AF).report

    def label_first(request):
        if request.method == "POST":
            fhir_server.change(report, meta={"security": [{"system": CONFIDENTIALITY, "code": "R"}]})

    proxy.intercept = label_first
    with pytest.raises(FhirError, match="412") as caught:
        write_report(client, source, as_signed(AF))
    assert caught.value.passing
    proxy.intercept = lambda request: None
    write_report(client, source, as_signed(AF))
    assert "R" in labels(fhir_server.get(report))


def test_an_invalid_resource_is_never_sent(client, proxy, new_source, monkeypatch):
    source, valid = new_source(), Draft._risk
    monkeypatch.setattr(
        Draft, "_provenance", lambda *_: {"resourceType": "Provenance", "id": "a", "entity": []}
    )
    monkeypatch.setattr(Draft, "_risk", lambda *given: [r | {"status": 1} for r in valid(*given)])
    written = write_report(client, source, AF)
    assert "is not valid FHIR, so it was not sent" in written.warnings[0]
    kinds = {resource["resourceType"] for request in proxy.requests for resource in sent(request)}
    assert "DiagnosticReport" in kinds and not kinds & {"Provenance", "RiskAssessment"}

    quirky = {"resourceType": "Device", "meta": {"project": "a"}, "owner": "no reference"}
    check_resource(quirky | {"status": "active"}, held=quirky)
    with pytest.raises(FhirError, match=r"Device\.note"):
        check_resource(quirky | {"note": 1}, held=quirky)


@pytest.mark.parametrize(("name", "named"), [("helix", True), ("azure", True), ("medplum", False)])
def test_an_upload_fits_the_server_and_is_stored_once(name, named, vendor, fhir_server):
    proxy, client = vendor(name, named)
    patient = fhir_server.add({"resourceType": "Patient", "meta": OWNED})
    recording = simulate_ecg("sinus", 2).recording()
    if name == "medplum":  # twelve leads of 130 s, which is over 1 MB
        (lead,) = simulate_ecg("sinus", 130).recording().leads
        recording = replace(recording, leads=tuple(replace(lead, name=f"L{n}") for n in range(12)))
    assert upload(client, recording, patient) == upload(client, recording, patient)
    assert len(fhir_server.search("Observation", patient=patient, code=codes.ECG[1])) == 1
    assert bool(proxy.refused) == (not named)


def test_a_signed_storage_link_is_read_as_its_binary(vendor, fhir_server, patient):
    data = base64.b64encode(b"800\n" * 100).decode()
    binary = fhir_server.add({"resourceType": "Binary", "contentType": "text/plain", "data": data})
    about = {"status": "current", "subject": {"reference": patient}}
    document = {"resourceType": "DocumentReference", "content": [{"attachment": {"url": binary}}], **about}
    heading = simulated_observation(patient, duration_s=1) | {
        "derivedFrom": [{"reference": fhir_server.add(document)}]
    }
    ecg = fhir_server.add({name: value for name, value in heading.items() if name != "component"})
    proxy, client = vendor("medplum")
    assert "/storage/" in json.dumps(client.read(heading["derivedFrom"][0]["reference"]))
    first, second = fetch(client, ecg), fetch(client, ecg)
    assert first.source.sha256 == second.source.sha256 and data.encode() in first.content
    assert not any("storage" in request.path for request in proxy.requests)


def test_a_subscription_is_made_as_the_server_needs_it(vendor):
    made = {}
    with Listener() as hook:
        for name in ("hapi", "medplum"):
            proxy, client = vendor(name)
            unsubscribe(client, subscribe(client, hook.url, "placeholder-secret").reference)
            (made[name],) = (resource for request in proxy.requests for resource in sent(request))
    assert [subscription["status"] for subscription in made.values()] == ["requested", "active"]
    assert made["hapi"]["channel"]["extension"][0]["url"].endswith("subscription-send-delete-messages")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"base": "cerner"}, "choose from generic, hapi"),
        ({"performers": "x"}, "no setting 'performers'"),
        ({"performer": "Dr Placeholder"}, "performer: give Practitioner/ID"),
        ({"meta_security": ["R"]}, r"give SYSTEM\|CODE"),
        ({"page_size": 0}, "page_size"),
    ],
)
def test_a_bad_setting_is_named(settings, said):
    with pytest.raises(InputError, match=said):
        profiles.site_profile(settings)
