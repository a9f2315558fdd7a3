"""SMART App Launch: an EHR says who is at the screen, and whose chart is open."""

from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.fhir.elements import printable, reference_to, text
from auricle.fhir.read.patients import display_name
from auricle.fhir.references import local_reference
from auricle.service.auth import oidc, providers, sso_users
from auricle.service.auth.logins import LoginRefused
from auricle.service.db.tables.auth import IdentityProvider, User
from auricle.service.ehr import servers

_STAFF = ("Practitioner/", "PractitionerRole/")


@dataclass(frozen=True)
class Launch:
    user: User
    server: str
    patient: str  # Patient/ID
    app_context: str | None  # of the CDS card's link, if it began there


def can_launch(session: Session, server: str) -> bool:
    return any(ehr.server == server for ehr in providers.ehrs(session))


def ehr_of(session: Session, issuer: str) -> IdentityProvider:
    """Anyone can make a link with any `iss`, so it is only ever compared, and never requested."""
    for ehr in providers.ehrs(session):
        if providers.is_same_url(ehr.issuer, issuer):
            return ehr
    raise LoginRefused(f"{printable(issuer)!r} is not an EHR that may launch Auricle")


def admit(session: Session, ehr: IdentityProvider, identity: oidc.Identity) -> Launch:
    server = servers.find(session, ehr.server or "")

    def here(reference: str | None, kind: str | None = None) -> str | None:
        return local_reference(reference, ehr.issuer, kind) or local_reference(reference, server.url, kind)

    named = text(identity.context, "patient") or ""
    if (patient := here(named if "/" in named else f"Patient/{named}", "Patient")) is None:
        raise LoginRefused("the EHR named no patient of its own: open Auricle from a patient's chart")
    # Before SMART 1.0 the claim was `profile`.
    fhir_user = here(text(identity.claims, "fhirUser") or text(identity.claims, "profile"))
    if fhir_user is None:
        raise LoginRefused("the EHR named no user of its own; it must grant Auricle the scope fhirUser")
    if not fhir_user.startswith(_STAFF):
        raise LoginRefused(
            f"the console is for practitioners, and the EHR named a {fhir_user.partition('/')[0]}"
        )

    # Known by the resource that signs, as one login may stand for several PractitionerRoles.
    user = sso_users.find(session, ehr, identity.issuer, fhir_user)
    full_name = _name(ehr, identity, fhir_user) or (user.full_name if user else fhir_user)
    if user:
        sso_users.update(session, ehr, user, full_name=full_name)
    else:
        user = sso_users.create(
            session,
            ehr,
            identity.issuer,
            fhir_user,
            fhir_user.partition("/")[2],
            role="clinician",
            servers=[server.name],
            fhir_user=fhir_user,
            full_name=full_name,
        )
    return Launch(user, server.name, patient, text(identity.context, "appContext"))


def _name(ehr: IdentityProvider, identity: oidc.Identity, fhir_user: str) -> str:
    """From the ID token, or else from the user's own resource, which the scope fhirUser lets them read."""
    name = text(identity.claims, "name")
    if name is None:
        with suppress(AuricleError):
            url = f"{ehr.issuer.rstrip('/')}/{fhir_user}"
            resource = oidc.fetch(ehr, url, text(identity.context, "access_token"))
            if reference_to(resource) == fhir_user:
                name = display_name(resource) or text(resource, "practitioner", "display")
    return printable(name or "")
