"""Opening a restricted result, for which a reason goes on the audit trail."""

from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.service.audit import audit_trail
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import ApiToken

MAX_REASON_LENGTH = 500
_LEAST_LETTERS = 2


def record_opening(session: Session, actor: str, row: StoredAnalysis, reason: str) -> None:
    """Raises InputError unless a reason is stated in words."""
    reason = " ".join(reason.split())
    if sum(character.isalpha() for character in reason) < _LEAST_LETTERS:
        raise InputError("reason: say in words why you need to see this result")
    if len(reason) > MAX_REASON_LENGTH:
        raise InputError(f"reason: use at most {MAX_REASON_LENGTH} characters")
    _record(session, actor, row, reason)


def open_to_token(session: Session, token: ApiToken, row: StoredAnalysis, reason: str | None) -> bool:
    """Whether a program may have the result. Older programs know of no reason, so a site chooses who needs one."""
    if not row.restricted:
        return True
    if reason:
        record_opening(session, f"token:{token.name}", row, reason)
    elif not token.needs_reason:
        _record(session, f"token:{token.name}", row, None)
    return bool(reason) or not token.needs_reason


def _record(session: Session, actor: str, row: StoredAnalysis, reason: str | None) -> None:
    audit_trail.append(
        session,
        "restricted.opened",
        actor,
        server=row.server,
        patient=row.patient,
        analysis_id=row.id,
        reason=reason,
    )
