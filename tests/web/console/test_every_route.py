"""Every route, asked by every role in every scope. The table is stated apart from the code."""

from dataclasses import dataclass

import pytest

from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.web.app import create_app
from tests.support.access import RESULTS, SCOPES, Site, failed_ecg_of, name_of
from tests.support.fhir_server import Listener

ANYONE = set(SCOPES)
CLINICIANS = {"clinician", "with-reason", "ward", "launched"}
ADMIN, AUDITOR = {"admin"}, {"auditor"}
STAFF = CLINICIANS | ADMIN | AUDITOR
PATIENTS = {"patient", "other-patient"}
TOKENS = {"token", "ward-token"}
FROM_EHRS = {"ours", "neighbours", "distant"}
# A patient who is known only from files is invited by a clinician who sees all of those.
INVITERS = {name: SCOPES[name] - {"restricted"} for name in ("clinician", "launched")}
INVITERS |= {"with-reason": set(RESULTS), "ward": {"ours", "neighbours"}}
SIGN_IN_PAGES, SIGN_OUTS = ("/login", "/patient/sign-in"), ("/logout", "/patient/sign-out")
HOOK = {"hook": "patient-view", "hookInstance": "1", "context": {"patientId": "p"}}


@dataclass(frozen=True)
class Route:
    """A path with {result} or {job} is asked of each result. A POST is an empty form, unless it has `json`."""

    methods: str
    path: str
    admits: set
    gives: tuple = ()  # statuses for those admitted, if not the usual ones
    json: dict | None = None
    lists: frozenset = frozenset()  # the results that it must name, of those in the visitor's scope
    needs_reason: bool = True  # to be asked of the restricted result
    only: dict | None = None  # for each visitor the results that it serves, if not their whole scope

    def usual(self, method):
        return self.gives or ((200, 302) if method == "GET" else (200, 303, 400))


TABLE = [
    # Signing in. No provider answers here; test_single_sign_on.py has one.
    Route("GET", "/assets/console.css", ANYONE),
    Route("GET POST", "/login", ANYONE, gives=(200, 403, 429)),
    Route("GET", "/sso/staff/login", ANYONE, gives=(502,)),
    Route("GET", "/sso/staff/callback", ANYONE, gives=(403,)),
    Route("GET", "/smart/launch", ANYONE, gives=(400,)),
    Route("GET", "/", STAFF),
    Route("GET POST", "/account", STAFF),
    Route("POST", "/account/role", STAFF),
    Route("POST", "/logout", STAFF),
    Route("GET", "/chart", {"launched"}),
    # Lists
    Route("GET", "/worklist?review=any", CLINICIANS, lists=set(RESULTS)),
    Route("GET", "/worklist/failed", CLINICIANS, lists=FROM_EHRS),
    Route("GET", "/worklist/stale", CLINICIANS, lists=FROM_EHRS),
    Route("GET", "/anticoagulation?show=unknown", CLINICIANS, lists={"neighbours", "distant"}),
    Route("GET", "/analyses/{result}/patient", CLINICIANS),
    # One result
    Route("GET POST", "/analyses/{result}/reason", CLINICIANS, gives=(200, 303, 400), needs_reason=False),
    Route("GET POST", "/analyses/{result}", CLINICIANS),
    Route("GET", "/analyses/{result}/moment", CLINICIANS),
    Route("GET", "/analyses/{result}/refreshed", CLINICIANS),
    Route("GET", "/analyses/{result}/signal?start_s=0&length_s=10", CLINICIANS),
    Route("GET", "/analyses/{result}/report.html", CLINICIANS),
    Route("GET", "/analyses/{result}/summary.html", CLINICIANS),
    Route("POST", "/analyses/{result}/acknowledge", CLINICIANS),
    # Editing and signing
    Route("POST", "/analyses/{result}/edits", CLINICIANS),
    Route("POST", "/analyses/{result}/undo", CLINICIANS),
    Route("POST", "/analyses/{result}/redo", CLINICIANS),
    Route("GET", "/analyses/{result}/version-1.html", CLINICIANS),
    # Uploads
    Route("GET POST", "/upload", CLINICIANS - {"launched"}),
    Route("GET", "/upload/{job}", CLINICIANS, only={"ward": {"own-file"}, "clinician": {"others-file"}}),
    # Invitations, of the ward's two patients and of one on another server
    Route("GET POST", "/invitations", CLINICIANS, lists=FROM_EHRS),
    Route("GET POST", "/invitations/1", CLINICIANS),
    Route("GET POST", "/invitations/2", CLINICIANS - {"launched"}),
    Route("GET POST", "/invitations/3", {"clinician", "with-reason"}),
    Route("GET POST", "/analyses/{result}/invitation", CLINICIANS, gives=(200, 303, 400), only=INVITERS),
    # The patient's page. tests/web/portal has the links and providers that work.
    Route("GET", "/patient/static/portal.css", ANYONE),
    Route("GET POST", "/patient/join/no-such-link", ANYONE, gives=(303, 410)),
    Route("GET POST", "/patient/sign-in", ANYONE, gives=(200, 303, 403, 429)),
    Route("GET", "/patient/sso/begin/staff", ANYONE, gives=(404,)),
    Route("GET", "/patient/sso/callback", ANYONE, gives=(403,)),
    Route("GET POST", "/patient/nowhere", ANYONE, gives=(404,)),
    Route("GET", "/patient/", PATIENTS, lists=FROM_EHRS),
    Route("GET", "/patient/checking", PATIENTS),
    Route("GET", "/patient/recordings/{result}", PATIENTS),
    Route("GET", "/patient/recordings/{result}/result.pdf", PATIENTS),
    Route("GET POST", "/patient/send", PATIENTS),
    Route("GET POST", "/patient/account", PATIENTS),
    Route("GET", "/patient/my-data.zip", PATIENTS),
    Route("POST", "/patient/sign-out", PATIENTS),
    # Administration
    Route("GET POST", "/admin/settings", ADMIN),
    Route("POST", "/admin/save", ADMIN),
    Route("GET", "/admin/history", ADMIN),
    Route("GET POST", "/admin/history/1", ADMIN),
    Route("GET POST", "/admin/priors", ADMIN),
    Route("GET POST", "/admin/priors/epocha", ADMIN),
    Route("GET", "/admin/priors/epocha/export", ADMIN),
    Route("GET", "/admin/code-lists", ADMIN),
    Route("GET POST", "/admin/code-lists/af", ADMIN),
    Route("GET", "/admin/plugins", ADMIN),
    Route("GET POST", "/admin/plugins/hrv", ADMIN),
    Route("GET POST", "/admin/servers", ADMIN),
    Route("GET POST", "/admin/jobs", ADMIN),
    Route("GET POST", "/admin/users", ADMIN),
    Route("GET POST", "/admin/users/1", ADMIN),
    # Audit
    Route("GET", "/audit", AUDITOR),
    Route("GET", "/audit/report.html", AUDITOR),
    Route("GET", "/audit/trail", AUDITOR),
    Route("GET POST", "/audit/checks", AUDITOR),
    # For programs
    Route("GET", "/healthz", ANYONE),
    Route("GET", "/readyz", ANYONE),
    Route("GET", "/metrics", ANYONE),
    Route("GET", "/.well-known/jwks.json", ANYONE),
    Route("GET", "/api/v1/openapi.json", ANYONE),
    Route("POST", "/api/v1/jobs", {"token"}, (202,), json={"reference": "Observation/new", "server": "far"}),
    Route("GET", "/api/v1/jobs/{job}", TOKENS, needs_reason=False),
    Route("POST", "/api/v1/jobs/{job}/retry", TOKENS, gives=(202, 400), needs_reason=False),
    Route("GET", "/cds-services", ANYONE),
    Route("POST", "/cds-services/auricle-af", {"cds-client"}, gives=(200,), json=HOOK),
    Route("POST", "/cds-services/auricle-af/feedback", {"cds-client"}, json={}),
    Route("POST PUT DELETE", "/notify/ward", {"fhir-server"}, gives=(200,)),
    Route("POST PUT DELETE", "/notify/ward/", {"fhir-server"}, gives=(200,)),
    Route("POST PUT DELETE", "/notify/ward/Patient/p", {"fhir-server"}, gives=(200,)),
]


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with pytest.MonkeyPatch.context() as patch, Listener(lambda _: (404, {}, b"")) as elsewhere:
        patch.setenv("AURICLE_HOME", str(folder))
        patch.delenv("AURICLE_DATABASE_URL", raising=False)
        patch.delenv("AURICLE_BROKER_URL", raising=False)
        site = Site(create_app())
        site.app.testing = True
        site.fill(elsewhere.origin)
        yield folder, site


@pytest.fixture
def site(filled, home, monkeypatch):
    monkeypatch.setenv("AURICLE_HOME", str(filled[0]))
    return filled[1]


def head():
    with transaction() as session:
        return audit_trail.head(session)


def readable(visitor):
    return SCOPES[visitor] - (set() if visitor == "with-reason" else {"restricted"})


def is_served(route, visitor, result):
    if visitor not in route.admits or result is None:
        return visitor in route.admits
    if route.only is not None:
        return result in route.only.get(visitor, ())
    return result in (readable(visitor) if route.needs_reason else SCOPES[visitor])


def named_in(response, visitor):
    """Administrators and auditors may know a failed ECG by its id, but no patient by name."""
    marks = [name_of] if visitor in ADMIN | AUDITOR else [name_of, failed_ecg_of]
    return {result for result in RESULTS for mark in marks if mark(result).encode() in response.data}


def faults(site, route, method, visitor, result):
    before = head()
    response = site.callers[visitor].ask(method, route.path.format(**site.ids.get(result, {})), route.json)
    status, named = response.status_code, named_in(response, visitor)
    is_sent_to_sign_in = (
        status == 303 and "?next=" in response.location
    ) or response.location in SIGN_IN_PAGES
    if leaked := named - readable(visitor):
        yield f"names {sorted(leaked)}"
    if is_served(route, visitor, result):
        if status not in route.usual(method) or (is_sent_to_sign_in and route.path not in SIGN_OUTS):
            yield f"is refused with {status}"
        if missing := (route.lists & readable(visitor)) - named:
            yield f"omits {sorted(missing)}"
    elif not (status in (401, 403, 404) or is_sent_to_sign_in) or head() != before or result in named:
        yield f"is not refused: {status}"


def test_no_route_is_missing_from_the_table(site):
    adapter = site.app.url_map.bind("localhost")
    listed = {
        (method, adapter.match(route.path.format(**site.ids["ours"]).split("?")[0], method, True)[0].rule)
        for route in TABLE
        for method in route.methods.split()
    }
    rules = site.app.url_map.iter_rules()
    assert listed == {(method, rule.rule) for rule in rules for method in rule.methods - {"HEAD", "OPTIONS"}}


@pytest.mark.parametrize("route", TABLE, ids=lambda route: route.path)
def test_a_route_serves_its_roles_within_their_scope_and_no_one_else(site, route):
    def results_for(visitor):
        return [None] if "{" not in route.path else RESULTS if visitor in route.admits else ["ours"]

    found = [
        f"{method} by {visitor} of {result}: {fault}"
        for method in route.methods.split()
        for visitor in SCOPES
        for result in results_for(visitor)
        for fault in faults(site, route, method, visitor, result)
    ]
    if route.path in SIGN_OUTS:
        site.sign_everyone_in()
    assert not found, "\n".join(found)


def test_every_form_needs_its_own_sessions_token(site):
    for route in TABLE:
        if (
            "POST" in route.methods
            and not route.path.startswith("/patient/")
            and (admitted := sorted(route.admits & STAFF))
        ):
            path = route.path.format(**site.ids["ours"])
            for data in {}, {"csrf_token": site.callers["nobody"].csrf}:
                response = site.callers[admitted[0]].client.post(path, data=data)
                assert (response.status_code, "expired" in response.text) == (400, True), path


@pytest.mark.parametrize(
    "path", ["/patient/send", "/patient/account", "/patient/sign-out", "/patient/sign-in"]
)
def test_a_patients_form_needs_its_own_sessions_token(site, path):
    response = site.callers["patient"].client.post(
        path, data={"csrf_token": site.callers["other-patient"].csrf}
    )
    assert response.status_code == 400
    assert "open for too long" in response.text or "Nothing was changed" in response.text
