"""What an administrator is told of a server: what it can do, and what is wrong."""

from sqlalchemy.orm import Session

from auricle.fhir.chart.server import check_chart
from auricle.fhir.client.server_check import check_connection
from auricle.fhir.write.trial_write import try_writing
from auricle.reports.content import wording
from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import servers, write_notices
from auricle.service.ehr.triggers import patient_lookups
from auricle.service.policy import policies


def problems(session: Session, server: Server) -> list[str]:
    """From the database alone."""
    stale = len(write_notices.stale_charts(session, server.name))
    found = (
        stale and f"{wording.count(stale, 'chart')} with an outdated report that could not be corrected",
        server.poll_error,
        server.subscription_error,
        server.recheck_error and f"cannot recheck its ECGs: {server.recheck_error}",
        patient_lookups.problem(session, server.name),
    )
    return [problem for problem in found if problem]


def check(server: Server) -> list[tuple[str, str]]:
    """Labelled lines. Writes nothing."""
    client = servers.client(server)
    lines = [*check_connection(client), *check_chart(client)]
    with transaction() as session:
        if not policies.current(session)[1].chart.read:
            lines.append(("Charts", "off; turn on with `auricle config set chart.read true --reason TEXT`"))
        stale = write_notices.stale_charts(session, server.name)
        lines += [("Stale chart", f"{notice.patient}: {notice.message}") for notice in stale]
    return lines


def try_write(
    server: Server, patient: str, encounter: str | None, *, actor: str
) -> tuple[list[tuple[str, str]], bool]:
    """As `trial_write.try_writing`, on the audit trail."""
    with transaction() as session:
        audit_trail.append(session, "server.write-tried", actor, server=server.name, patient=patient)
    return try_writing(servers.client(server), patient, encounter)
