import time
from urllib.parse import quote

import pytest

from auricle.errors import InputError
from auricle.fhir.client.smart_auth import new_private_key
from auricle.fhir.local_server import free_port
from auricle.service.auth import logins, oidc, providers
from auricle.service.db.tables.auth import IdentityProvider, User
from tests.support.console import MARKUP, PASSWORD, fields_of, text_of, trail
from tests.support.openid import CLIENT
from tests.support.service import rows

START = "/sso/hospital/login"


def signed_in(visitor):
    return visitor.get("/account").status_code == 200


@pytest.fixture
def enter(hospital, visit):
    def entered(subject="ada", **claims):
        if claims:
            hospital.add_user(subject, **claims)
        visitor = visit()
        visitor.answer = hospital.sign_in(visitor.client, START, subject)
        return visitor

    return entered


def test_groups_give_a_role_and_servers_at_each_sign_in(each_database, enter, hospital):
    first = enter()
    assert (hospital.asked["code_challenge_method"], hospital.asked["response_type"]) == ("S256", "code")
    assert "You see the results of ward, and" in text_of(first.get("/account"))
    second = enter(groups=["cardiology", "outreach"], preferred_username="renamed")
    assert "results of far, ward," in text_of(second.get("/account"))
    assert not signed_in(first)
    third = enter(groups=["canteen", MARKUP])
    assert (third.answer.status_code, MARKUP in third.answer.text) == (403, False)
    assert "canteen" in third.answer.text
    assert not signed_in(second) and not signed_in(third)
    assert [user.name for user in rows(User, provider="hospital")] == ["hospital/ada"]
    assert trail("user.changed")[0].details["groups"] == ["cardiology", "outreach"]
    assert "s3cret" not in str([vars(row) for row in (*rows(IdentityProvider), *trail("sso.added"))])


def test_a_token_that_is_wrong_in_any_way_is_refused_with_its_cause(enter, hospital):
    hour_ago = int(time.time()) - 3600
    for claims, signer, cause in [
        ({"iss": "https://other.example"}, None, "from another issuer"),
        ({"iss": None}, None, "issuer"),
        ({"aud": "other"}, None, "another client"),
        ({"aud": None}, None, "another client"),
        ({"aud": ["auricle", "other"], "azp": "other"}, None, "another client"),
        ({"nonce": "other"}, None, "nonce differs"),
        ({"nonce": None}, None, "nonce differs"),
        ({"exp": hour_ago, "iat": hour_ago - 60}, None, "has expired"),
        ({"exp": None}, None, "no valid exp"),
        ({"exp": "never"}, None, "no valid exp"),
        ({"iat": hour_ago + 7200}, None, "dated in the future"),
        ({"sub": ""}, None, "ID token"),
        ({"at_hash": "other"}, None, "no valid at_hash"),
        ({}, (new_private_key("ES384"), "ES384"), "not signed with a key"),
        ({}, ("the client's secret, which is long enough", "HS256"), "not signed with a key"),
        ({}, (None, "none"), "not signed with a key"),
    ]:
        hospital.claims, hospital.signer = claims, signer
        visitor = enter()
        assert (visitor.answer.status_code, signed_in(visitor)) == (403, False), claims
        assert cause in trail("login.failed")[-1].details["reason"]
        assert cause in text_of(visitor.answer)
    hospital.claims, hospital.signer = {"aud": ["auricle", "other"], "azp": "auricle"}, None
    assert signed_in(enter())


def test_an_answer_serves_once_and_only_the_browser_that_asked(hospital, visit, monkeypatch):
    visitor, other = visit(), visit()
    first, second, late = (hospital.answer(visitor.get(START).location, "ada") for _ in range(3))
    assert "began no such sign-in" in other.get(first).text
    assert "began no such sign-in" in visitor.get(first.replace("state=", "state=x")).text
    assert visitor.get(first).status_code == 303
    assert visitor.get(first).status_code == 403
    assert "another issuer" in visitor.get(f"{second}&iss=https://other.example").text
    monkeypatch.setattr(oidc, "PENDING_LIFE_S", 0)
    assert "took too long" in visitor.get(late).text
    assert not signed_in(other)


def test_a_code_is_of_no_use_in_another_sign_in(hospital, visit):
    visitor = visit()
    theirs, mine = (hospital.answer(each.get(START).location, "ada") for each in (visit(), visitor))
    swapped = theirs.partition("state=")[0] + "state=" + mine.partition("state=")[2]
    assert "PKCE failed" in visitor.get(swapped).text


def test_it_leads_back_but_never_away(hospital, visit):
    for wanted, reached in ("/worklist?review=any",) * 2, ("//other.example", "/"):
        assert hospital.sign_in(visit().client, f"{START}?next={quote(wanted)}", "ada").location == reached


def test_a_provider_that_refuses_or_fails_is_named(enter, hospital, visit, run, monkeypatch):
    assert "access_denied" in enter(None).answer.text
    for published, cause in [
        ({"issuer": "https://other.example"}, "calls its issuer"),
        ({"token_endpoint": None}, "token_endpoint"),
    ]:
        hospital.published = published
        response = visit().get(START)
        assert (response.status_code, cause in response.text) == (502, True)
    assert "cannot be used yet" in run(f"sso add down --issuer http://127.0.0.1:{free_port()} --client-id a")
    monkeypatch.setattr(logins, "ATTEMPTS_PER_ADDRESS", 3)
    assert visit().get("/sso/down/login").status_code == 502
    assert len(trail("login.failed")) == 3
    assert visit().sign_in("admin").status_code == 303


def test_groups_are_found_at_userinfo_or_deep_in_a_claim(enter, hospital, run):
    hospital.claims = {"groups": None}
    assert signed_in(enter())
    run(f"sso add hospital --replace --issuer {hospital.issuer} {CLIENT} --groups-claim realm.roles")
    assert enter(realm={"roles": "operations"}).get("/admin/users").status_code == 200


def test_a_name_takes_over_no_account_and_a_patient_stays_out(enter):
    enter()
    for subject, name in ("second", "ada"), ("third", "admin"):
        assert (
            enter(subject, preferred_username=name, groups=["outreach"]).get("/admin/users").status_code
            == 403
        )
    names = [user.name for user in rows(User, provider="hospital")]
    assert names == ["hospital/ada", "hospital/ada-2", "hospital/admin"]
    assert "for staff" in enter("p", fhirUser="Patient/p", groups=["cardiology"]).answer.text


def test_one_with_several_roles_works_in_one_at_a_time(enter):
    visitor = enter(groups=["operations", "cardiology"])
    assert [visitor.get(path).status_code for path in ("/worklist", "/admin/users")] == [200, 403]
    assert visitor.post("/account/role", role="auditor").status_code == 400
    visitor.post("/account/role", role="admin")
    assert [visitor.get(path).status_code for path in ("/worklist", "/admin/users")] == [403, 200]


def test_what_an_administrator_takes_away_is_gone_at_once(enter, run, cli):
    for command in "sso map hospital cardiology --role auditor", "user change hospital/ada --disable":
        visitor = enter()
        assert signed_in(visitor)
        run(command)
        assert not signed_in(visitor)
    assert "has disabled" in enter().answer.text
    assert "from hospital" in cli("user", "change", "hospital/ada", "--role", "admin").output
    for command in "sso unmap hospital outreach", "sso remove hospital":
        visitor = enter("other", groups=["outreach", "operations"])
        run(command)
        assert not signed_in(visitor)


def test_passwords_can_be_switched_off_without_locking_everyone_out(enter, admin, visit, run, cli):
    assert "locked out" in cli("sso", "passwords", "off").output
    chief = enter(groups=["operations"])
    form = fields_of(admin.get("/login")) | {"name": "admin", "password": PASSWORD}
    run("sso passwords off")
    assert signed_in(chief) and not signed_in(admin)
    assert 'type="password"' not in visit().get("/login").text
    assert "switched off" in admin.client.post("/login", data=form).text
    for command in "remove hospital", "unmap hospital operations":
        assert "sso passwords on" in cli("sso", *command.split()).output
    assert "Passwords are off" in run("sso list")
    run("sso passwords on")
    assert visit().sign_in("admin").status_code == 303


def test_after_signing_out_the_provider_must_ask_again(enter):
    visitor = enter()
    visitor.post("/logout")
    assert "prompt=login" in visitor.get(START).location


def test_a_provider_of_patients_is_not_offered_to_staff(hospital, run, visit):
    added = run(f"sso add people --issuer {hospital.issuer} --client-id a --patient-server ward")
    assert "/patient/sso/callback" in added
    assert "people" not in visit().get("/login").text
    assert visit().get("/sso/people/login").status_code == 404


def test_a_bad_setting_is_refused(hospital, cli):
    add = f"add other --client-id a --issuer {hospital.issuer}"
    for line, cause in [
        (add.replace("other", "hospital"), "--replace"),
        (add.replace("http:", "ftp:"), "the issuer"),
        (f"{add} --scope profile", "must include openid"),
        (f"{add} --patient-server nowhere", "no server"),
        ("add-ehr ward --client-id a --frame-origin https://a.example/;script-src", "not an origin"),
        ("map hospital a --role admin --server ward", "only a clinician"),
        ("map hospital a --role clinician --server nowhere", "no server"),
        ("map nothing a --role admin", "no provider"),
    ]:
        result = cli("sso", *line.split())
        assert (result.exit_code, cause in result.output) == (1, True), result.output


def test_a_provider_elsewhere_must_use_https():
    with pytest.raises(InputError, match="must be https"):
        providers.secure_url("http://login.example", "the issuer")
