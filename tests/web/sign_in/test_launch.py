import pytest

from auricle.service.db.tables.reviews import Review
from tests.support import cds
from tests.support.analyses import holter
from tests.support.console import store, text_of, trail
from tests.support.fhir_server import Listener
from tests.support.openid import CLIENT
from tests.support.service import rows


@pytest.fixture
def results(two_servers):
    analysis = holter(1, 2)
    for server, patient in ("ward", "p"), ("ward", "p"), ("ward", "q"), ("far", "p"):
        store(analysis, server=server, patient=f"Patient/{patient}")
    store(analysis, server="ward", patient="Patient/p", restricted=True)


def arrive(ehr, visitor, patient="p", subject="reader", **context):
    response = ehr.sign_in(visitor.client, ehr.launch(patient, **context), subject)
    return visitor.get(response.location) if response.location else response


def test_a_launch_shows_one_patient_and_signs_as_the_practitioner(ehr, results, visit):
    visitor = visit("clinician")
    assert arrive(ehr, visitor).location == "/analyses/2/patient"
    assert (ehr.asked["aud"], ehr.asked["scope"]) == (ehr.fhir_url, "launch openid fhirUser")
    assert [visitor.get(f"/analyses/{n}/patient").status_code for n in (1, 2, 3, 4)] == [200, 200, 404, 404]
    assert visitor.post("/analyses/1", verdict="confirmed").status_code == 303
    (review,) = rows(Review)
    assert (review.practitioner, review.full_name) == ("Practitioner/7", "Dr Placeholder 7")
    entry = trail("login.succeeded")[-1]
    assert (entry.actor, entry.server, entry.patient) == ("ward/7", "ward", "Patient/p")


def test_a_cards_link_opens_its_result_if_that_is_the_patients(ehr, results, visit):
    for context, reached in ("1", "/analyses/1"), ("3", "/analyses/2/patient"), ("x", "/analyses/2/patient"):
        assert arrive(ehr, visit(), appContext=context).location == reached


def test_the_next_launch_ends_the_one_before(ehr, results, visit):
    visitor = visit()
    arrive(ehr, visitor)
    assert "says nothing about their rhythm" in text_of(arrive(ehr, visitor, "new"))
    response = visitor.get("/analyses/1/patient")
    assert (response.status_code, "none of theirs" in response.text) == (404, True)


def test_a_launch_says_that_an_erased_patients_ecgs_go_unchecked(ehr, results, visit, run):
    run("patient erase p --server ward --reason asked --no-compact")
    assert "none of their ECGs is checked" in text_of(arrive(ehr, visit()))


def test_removing_a_server_ends_its_launches(ehr, results, visit, run):
    arrive(ehr, visitor := visit())
    run("server remove ward")
    assert visitor.get("/analyses/1").location.startswith("/login")


def test_an_issuer_that_is_not_configured_is_never_asked(ehr, visit):
    ehr.paths.clear()
    with Listener() as stranger:
        for issuer in stranger.url, f"{ehr.fhir_url}/other", ehr.issuer:
            response = visit().get("/smart/launch", query_string={"iss": issuer, "launch": "1"})
            assert (response.status_code, "not an EHR that may launch" in response.text) == (403, True)
        assert stranger.requests == ehr.paths == []
    assert visit().get("/sso/ward/login").status_code == 404


def test_a_launch_needs_a_patient_and_a_practitioner_of_that_ehr(ehr, visit, two_servers):
    for patient, claims, cause in [
        (None, {}, "named no patient"),
        (f"{two_servers.origin}/far/Patient/p", {}, "named no patient"),
        ("p", {"fhirUser": None}, "named no user"),
        ("p", {"fhirUser": f"{two_servers.origin}/far/Practitioner/7"}, "named no user"),
        ("p", {"fhirUser": "Patient/p"}, "named a Patient"),
        ("p", {"nonce": "other"}, "nonce differs"),
        ("p", {"aud": "other"}, "another client"),
    ]:
        ehr.claims, visitor = claims, visit()
        response = arrive(ehr, visitor, patient)
        assert (response.status_code, cause in text_of(response)) == (403, True), cause
        assert visitor.get("/chart").location.startswith("/login")


def test_an_ehr_of_smart_1_launches_too(ehr, run, visit):
    run(f"sso add-ehr ward --replace --issuer {ehr.fhir_url} {CLIENT} --openid-issuer {ehr.issuer}")
    ehr.is_smart_1, ehr.claims = True, {"nonce": None, "fhirUser": None, "profile": "Practitioner/7"}
    assert "No results for this patient" in arrive(ehr, visit()).text


def test_only_a_launched_session_may_be_framed(ehr, visit, clinician):
    policy = arrive(ehr, visit()).headers["Content-Security-Policy"]
    assert policy.endswith(f"frame-ancestors {ehr.issuer}")
    assert clinician.get("/worklist").headers["Content-Security-Policy"].endswith("frame-ancestors 'none'")


def test_a_card_links_by_a_launch_where_one_is_set_up(ehr, cli, run, visit, tmp_path):
    store(holter(1, 2), server="ward", patient="Patient/p", reference="Observation/1")
    cds.trust(cli, "ward", tmp_path)
    visitor = visit()
    (link,) = cds.call(visitor.client).json["cards"][0]["links"]
    assert (link["type"], link["url"]) == ("smart", "http://localhost/smart/launch")
    assert arrive(ehr, visitor, appContext=link["appContext"]).location == "/analyses/1"
    run("sso remove ward")
    assert cds.call(visitor.client).json["cards"][0]["links"][0]["type"] == "absolute"
