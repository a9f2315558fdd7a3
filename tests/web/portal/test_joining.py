"""The ways in: an invitation, a password and single sign-on."""

from datetime import timedelta

import pytest
from sqlalchemy import update

from auricle.service.auth import logins
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.patients import PatientAccount, PatientSession
from tests.support import traces
from tests.support.console import PASSWORD, fields_of, text_of, trail
from tests.support.fhir_server import add_patient
from tests.support.openid import CLIENT
from tests.support.patients import invite, set_rules
from tests.support.service import add_server, rows


def is_in(phone):
    return phone.get("/patient/").status_code == 200


def change(table, **values):
    with transaction() as session:
        session.execute(update(table).values(**values))


def test_the_page_is_off_until_a_site_turns_it_on(proxy, patient, new_phone, clinician, cli, monkeypatch):
    add_server(proxy.url)
    monkeypatch.setenv("AURICLE_PUBLIC_URL", "http://localhost")
    for path in "", "sign-in", "send", "join/x", "sso/callback", "my-data.zip":
        response = new_phone().get(f"/patient/{path}")
        assert (response.status_code, "not in use" in response.text) == (404, True)
    assert clinician.get("/invitations").status_code == 404
    assert "Invitations" not in clinician.get("/worklist").text
    assert "page is off" in cli("patient", "invite", patient, "--server", "hospital").output


def test_turning_it_off_shuts_out_those_who_are_in(phone):
    set_rules(enabled=False)
    assert phone.get("/patient/").status_code == 404


def test_a_clinician_invites_by_a_link_that_works_once(
    each_database, hospital, patient, clinician, new_phone
):
    assert "Invitations" in clinician.get("/worklist").text
    assert "Ashdown" in clinician.post("/invitations", server="hospital", patient=patient).text
    made = clinician.post("/invitations", server="hospital", patient=patient, action="invite")
    link, phone, other = fields_of(made)["link"], new_phone(), new_phone()
    assert not traces.holding(traces.tables(), link.rpartition("/")[2])
    assert "Ashdown" not in other.read(link)  # as a mail scanner opens it
    assert phone.join(link).status_code == 303
    assert "Ashdown" in phone.read()
    assert other.join(link).status_code == 410 and not is_in(other)
    assert phone.get(link).location == "/patient/"
    assert "In use since" in clinician.get("/invitations").text
    assert [entry.actor for entry in trail("patient-page.invited")] == ["clinician"]


def test_wrong_birth_dates_stop_a_link(hospital, patient, new_phone):
    link, phone = invite(patient), new_phone()
    assert phone.join(link, "50-13-x").status_code == 400  # which is no try
    assert [phone.join(link, f"1950-06-0{day}").status_code for day in range(2, 7)] == [403] * 4 + [410]
    assert phone.join(link).status_code == 410 and not is_in(phone)


def test_a_link_ends_when_replaced_revoked_or_out_of_time(hospital, patient, new_phone, clinician):
    first, second = invite(patient), invite(patient)
    assert [new_phone().get(link).status_code for link in (first, second)] == [410, 200]
    clinician.post("/invitations/1", action="revoke")
    assert new_phone().join(second).status_code == 410
    third = invite(patient)
    change(PatientAccount, link_expires_at=now())
    assert new_phone().join(third).status_code == 410


def test_a_password_lets_a_patient_back_in_until_a_new_link_is_used(phone, patient, new_phone):
    number = fields_of(phone.get("/patient/account"))["number"]
    assert "at least" in text_of(phone.post("/patient/account", password="short", again="short"))
    assert phone.post("/patient/account", password=PASSWORD, again=PASSWORD).status_code == 303
    phone.post("/patient/sign-out")
    assert not is_in(phone)
    assert phone.post("/patient/sign-in", number=number, password="wrong").status_code == 403
    phone.post("/patient/sign-in", number=number, password=PASSWORD)
    assert is_in(phone)

    new_phone().join(invite(patient))
    assert not is_in(phone)
    tries = [phone.post("/patient/sign-in", number=number, password=PASSWORD).status_code for _ in range(12)]
    assert (tries[0], tries[-1]) == (403, 429)


@pytest.mark.parametrize(("remember", "idle"), [("", timedelta(hours=2)), ("yes", timedelta(days=31))])
def test_a_session_that_is_left_alone_ends(hospital, patient, new_phone, remember, idle):
    (phone := new_phone()).join(invite(patient), remember=remember)
    change(PatientSession, last_seen_at=now() - idle / 20)
    assert is_in(phone)
    change(PatientSession, last_seen_at=now() - idle)
    assert not is_in(phone)


def test_commands_invite_and_close(hospital, fhir_server, patient, new_phone, cli, monkeypatch):
    def run(verb, whom=patient):
        return cli("patient", verb, whom, "--server", "hospital")

    assert "AURICLE_PUBLIC_URL" in run("invite").output
    monkeypatch.setenv("AURICLE_PUBLIC_URL", "http://localhost")
    (phone := new_phone()).join(run("invite").stdout.strip())
    assert is_in(phone)
    assert run("close").exit_code == 0 and not is_in(phone)
    assert "has no Patient/nobody" in run("invite", "nobody").output
    assert (
        "has died"
        in run("invite", fhir_server.add({"resourceType": "Patient", "deceasedBoolean": True})).output
    )


def test_a_servers_name_cannot_pass_to_another_while_it_has_pages(phone, hospital):
    with pytest.raises(Exception, match="has patients' pages"):
        add_server(f"{hospital.url}/other", replace=True)


@pytest.fixture
def sign_on(provider, hospital, new_phone, cli):
    options = ["--issuer", provider.issuer, *CLIENT.split(), "--patient-server", "hospital"]
    assert cli("sso", "add", "people", *options, input="s").exit_code == 0

    def as_one_with(**claims):
        provider.add_user("pat", **claims)
        provider.sign_in((phone := new_phone()).client, "/patient/sso/begin/people", "pat")
        return phone

    return as_one_with


def test_single_sign_on_opens_that_patients_page_and_no_console(sign_on, hospital, patient, cli):
    phone = sign_on(fhirUser=f"{hospital.url}/{patient}")
    assert "Ashdown" in phone.read()
    assert phone.get("/worklist").location.startswith("/login")
    assert phone.post("/patient/account", password=PASSWORD, again=PASSWORD).status_code == 403
    assert is_in(sign_on(fhirUser=patient)) and len(rows(PatientAccount)) == 1
    cli("patient", "close", patient, "--server", "hospital")
    assert not is_in(phone) and not is_in(sign_on(fhirUser=patient))


def test_after_signing_out_the_provider_is_asked_who_is_there(sign_on, patient):
    phone = sign_on(fhirUser=patient)
    assert "prompt" not in phone.get("/patient/sso/begin/people").location
    phone.post("/patient/sign-out")
    assert "prompt=login" in phone.get("/patient/sso/begin/people").location


def test_failed_sign_ins_neither_flood_the_trail_nor_lock_staff_out(hospital, new_phone, visit, monkeypatch):
    monkeypatch.setattr(logins, "ATTEMPTS_PER_ADDRESS", 2)
    for number in range(4):
        new_phone().get("/patient/sso/callback")
        new_phone().post("/patient/sign-in", number=number, password="wrong")
    assert len(trail("patient-page.sign-in-failed")) == 2 + 2
    assert visit("clinician").get("/worklist").status_code == 200


def test_single_sign_on_refuses_who_is_no_patient_of_the_server(sign_on, provider, fhir_server, patient, cli):
    erased = add_patient(fhir_server)
    cli("patient", "erase", erased, "--server", "hospital", "--reason", "asked", "--no-compact")
    for named in None, "Practitioner/1", "Patient/nobody", f"{provider.fhir_url}/{patient}", erased:
        assert not is_in(sign_on(fhirUser=named))
    provider.claims = {"aud": "another-app"}
    assert not is_in(sign_on(fhirUser=patient))
    assert rows(PatientAccount) == [] and len(trail("patient-page.sign-in-failed")) == 6
