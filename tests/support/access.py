"""A site with results in every scope, and a visitor of every kind."""

import json
import re
from dataclasses import dataclass, field

from sqlalchemy import select, update

from auricle.fhir.client.smart_auth import jwks
from auricle.service.auth import logins, providers, tokens, users
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.encryption import seal
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.cds import CdsIssuer
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount
from auricle.service.db.tables.servers import Server, WriteNotice
from auricle.service.patients import sessions
from auricle.service.reviews import signatures
from auricle.web.portal.access import COOKIE
from tests.support import cds
from tests.support.analyses import event, holter, with_events
from tests.support.console import store
from tests.support.patients import set_rules
from tests.support.service import add_server

# Each result's server, patient and sender. The same id on another server is another person.
RESULTS = {
    "ours": ("ward", "Patient/p", None),
    "restricted": ("ward", "Patient/p", None),
    "neighbours": ("ward", "Patient/q", None),
    "distant": ("far", "Patient/p", None),
    "own-file": (None, "Patient/p", "ward"),
    "others-file": (None, "Patient/p", "clinician"),
    "tokens-file": (None, "Patient/p", "token:ward-token"),
}
ON_WARD = {"ours", "restricted", "neighbours"}
# Whose results each visitor may have, wherever their role lets them in.
SCOPES = {
    "nobody": set(),
    "admin": set(),
    "auditor": set(),
    "clinician": set(RESULTS),
    "with-reason": set(RESULTS),  # a clinician who has said why they open the restricted one
    "ward": {*ON_WARD, "own-file"},  # a clinician limited to that server
    "launched": {"ours", "restricted"},  # from the chart of Patient/p on the ward
    "patient": {"ours"},  # Patient/p of the ward, on their own page
    "other-patient": {"neighbours"},
    "token": {*ON_WARD, "distant"},
    "ward-token": {*ON_WARD, "tokens-file"},
    "cds-client": {"ours", "restricted"},  # of the ward, asking about Patient/p
    "fhir-server": set(),  # the ward's, with its Subscription's secret
}
# By a result of theirs, the patients who have a page, in the order of their accounts.
_PAGES = {"patient": "ours", "other-patient": "neighbours", "absent-patient": "distant"}
_SECRET = "placeholder-secret"


def name_of(result):
    """The patient's name, which no page holds by chance."""
    return f"Name-{result}-x"


def failed_ecg_of(result):
    return f"Observation/failed-{result}-x"


@dataclass
class Caller:
    client: object
    bearer: object = None  # gives the credential for a path
    csrf: str = ""

    def ask(self, method, path, json=None):
        headers = {"Authorization": f"Bearer {self.bearer(path)}"} if self.bearer else {}
        body = (
            {} if method == "GET" else {"data": {"csrf_token": self.csrf}} if json is None else {"json": json}
        )
        return self.client.open(path, method=method, headers=headers | {"X-CSRFToken": self.csrf}, **body)


@dataclass
class Site:
    app: object
    ids: dict = field(default_factory=dict)  # for each result, what an address may name it by
    callers: dict = field(default_factory=dict)
    bearers: dict = field(default_factory=dict)

    def fill(self, server_url):
        for name in "ward", "far":
            add_server(f"{server_url}/{name}", name)
        with transaction() as session:
            self._add_users(session)
            self._trust_programs(session, server_url)
            for visitor, result in _PAGES.items():
                server, patient, _ = RESULTS[result]
                session.add(
                    PatientAccount(number=visitor, server=server, patient=patient, name=name_of(result))
                )
        set_rules()
        analysis = with_events(holter(1, 2), event())
        for result in RESULTS:
            self._add_result(result, analysis)
        self.sign_everyone_in()

    def sign_everyone_in(self):
        for name in SCOPES:
            caller = self.callers[name] = Caller(self.app.test_client(), self.bearers.get(name))
            if name in _PAGES:
                self._let_patient_in(caller, name)
            elif name not in ("nobody", *self.bearers):
                self._sign_in(caller, name)
            caller.csrf = re.search(r'name="csrf_token" value="(.*?)"', caller.client.get("/login").text)[1]

    def _sign_in(self, caller, name):
        chart = {"server": "ward", "patient": "Patient/p"} if name == "launched" else {}
        with transaction() as session:
            token = logins.start_session(session, users.find_user(session, name), "", **chart)
            if name == "with-reason":
                logins.login_of(session, token).reasons_given = [self.ids["restricted"]["result"]]
        with caller.client.session_transaction() as cookie:
            cookie["login"] = token

    def _let_patient_in(self, caller, name):
        with transaction() as session:
            account = session.scalar(select(PatientAccount).filter_by(number=name))
            # Sent with every request, though a browser would keep it to the patient's page.
            caller.client.set_cookie(COOKIE, sessions.start(session, account, "", remembered=False))

    def _add_users(self, session):
        more = {"with-reason": {}, "ward": {"servers": ["ward"]}}
        more["launched"] = {"servers": ["ward"], "provider": "ward", "fhir_user": "Practitioner/1"}
        session.add_all(User(name=role, role=role, password_hash="") for role in users.ROLES)
        session.add_all(User(name=name, role="clinician", password_hash="", **more[name]) for name in more)

    def _trust_programs(self, session, server_url):
        for name, server in ("token", None), ("ward-token", "ward"):
            made = tokens.add(session, name, actor="test", server=server)
            self.bearers[name] = lambda _, made=made: made
        session.execute(update(Server).filter_by(name="ward").values(sealed_secret=seal(_SECRET)))
        session.add(CdsIssuer(issuer=cds.ISSUER, server="ward", jwks=json.dumps(jwks([cds.KEY]))))
        providers.add(session, "staff", f"{server_url}/staff", "auricle", actor="test")
        self.bearers |= {"cds-client": cds.token, "fhir-server": lambda _: _SECRET}

    def _add_result(self, result, analysis):
        """It belongs on every list: critical, signed as AF, with an outdated report and a failed job beside it."""
        server, patient, sender = RESULTS[result]
        where = {"server": server, "patient": patient, "reference": server and f"Observation/{result}"}
        number = store(analysis, patient_name=name_of(result), restricted=result == "restricted", **where)
        with transaction() as session:
            row = session.get(StoredAnalysis, number)
            signatures.confirm_or_reject(session, row, users.find_user(session, "clinician"), "confirmed", "")
            row.af_on_ecg, row.written_at = True, now()
            job = Job(
                kind="observation" if server else "file", trigger="api", actor=sender or "test", **where
            )
            job.state, job.analysis_id, job.request = "done", number, {"input": {"source": result}}
            session.add(job)
            if server and not row.restricted:
                stale = {"server": server, "reference": row.reference, "patient": patient}
                session.add(WriteNotice(**stale, stale=True, message="Out of date."))
                where["reference"] = failed_ecg_of(result)
                session.add(
                    Job(
                        kind="observation",
                        trigger="poll",
                        actor="test",
                        state="failed",
                        reason="bad",
                        **where,
                    )
                )
            session.flush()
            self.ids[result] = {"result": number, "job": job.id}
