"""Where a clinician invites a patient to their own page, revokes the link or closes the page."""

from flask import abort, g, redirect, request, url_for
from sqlalchemy import ColumnElement, select
from werkzeug.wrappers import Response

from auricle.errors import InputError
from auricle.service import settings
from auricle.service.audit import audit_trail
from auricle.service.db.tables.patients import PatientAccount
from auricle.service.db.tables.servers import Server
from auricle.service.patients import accounts
from auricle.service.patients.accounts import Person
from auricle.web.console.access import area, me, opened, scope
from auricle.web.console.pages import done, given, page, paged, refusal
from auricle.web.database import db

routes = area("invitations", "clinician")


@routes.app_template_global("patient_page_is_on")
def is_on() -> bool:
    return accounts.rules(db()).enabled


@routes.before_request
def _only_when_on() -> None:
    if not is_on():
        abort(404, "The patient's page is off. An administrator can turn it on under Settings.")


@routes.route("/invitations", methods=["GET", "POST"])
def listing() -> Response:
    """A patient's id is posted, so that no address holds it."""
    if request.method == "POST":
        with refusal():
            return _person_page(_named_person())
    listed = paged(select(PatientAccount).where(_in_scope()).order_by(PatientAccount.id.desc()))
    if listed.rows:
        audit_trail.append(db(), "patient-page.listed", me().name, accounts=[row.id for row in listed.rows])
        db().commit()
    return page("invitations/listing", listed=listed, servers=_servers(), status_of=accounts.status_of)


@routes.route("/analyses/<serial:analysis_id>/invitation", methods=["GET", "POST"])
def of_analysis(analysis_id: int) -> Response:
    row = opened(analysis_id)
    # Such a page shows every file that was given that id, whoever uploaded it.
    if row.server is None and scope().servers is not None:
        abort(
            403, "Only a clinician who sees all results can invite a patient who is known from files alone."
        )
    if row.server and request.method != "POST" and (account := accounts.find(db(), row.server, row.patient)):
        return redirect(url_for(".of_account", account_id=account.id), 303)
    return _person_page(accounts.person_of(db(), row))


@routes.route("/invitations/<serial:account_id>", methods=["GET", "POST"])
def of_account(account_id: int) -> Response:
    """Revoking and closing need no EHR, which may be down just when a link has gone astray."""
    account = db().scalar(select(PatientAccount).filter_by(id=account_id).where(_in_scope()))
    if account is None:
        abort(404, "There is nothing at this address.")
    if _action() == "revoke":
        accounts.revoke_link(db(), account, me().name)
        return done("The link no longer works.", ".of_account", account_id=account.id)
    if _action() == "close":
        accounts.close(db(), account, me().name)
        return done("Their page is closed, and they are signed out.", ".of_account", account_id=account.id)
    person = accounts.holder(account)
    if _action() == "invite" and account.server:
        with refusal():
            person = accounts.person_on(db(), account.server, account.patient)
    return _person_page(person)


def _named_person() -> Person:
    if (server := given("server")) not in _servers():
        raise InputError("server: choose one from the list")
    reference = accounts.reference_on(db(), server, given("patient"))
    if scope().patient not in (None, reference):
        raise InputError("patient: the console was opened for another patient")
    return accounts.person_on(db(), server, reference)


def _person_page(person: Person) -> Response:
    """With a new link, if one was asked for. It is in this answer alone, since only its hash is stored."""
    link = None
    if _action() == "invite" and not g.get("problem"):
        with refusal():
            _, token = accounts.invite(db(), person, me().name)
            link = accounts.link(token, settings.public_url() or request.url_root.rstrip("/"))
    else:
        audit_trail.append(db(), "patient.viewed", me().name, server=person.server, patient=person.patient)
    db().commit()
    account = accounts.find(db(), person.server, person.patient)
    return page(
        "invitations/patient",
        person=person,
        link=link,
        account=account,
        status=accounts.status_of(account),
        has_link=account and accounts.has_open_link(account),
    )


def _action() -> str | None:
    return request.form.get("action") if request.method == "POST" else None


def _in_scope() -> ColumnElement[bool]:
    return scope().of(PatientAccount.server, PatientAccount.patient)


def _servers() -> dict[str, str]:
    names = db().scalars(select(Server.name).order_by(Server.name))
    return {name: name for name in names if scope().has_server(name)}
