"""The audit report as a document, as CSV and as FHIR AuditEvents."""

import csv
import io
import json
from dataclasses import replace
from typing import Any

from sqlalchemy.orm import Session

from auricle.core.model.study import Table
from auricle.io.table_rows import spreadsheet_safe
from auricle.reports.content.document import Document, tables_document
from auricle.reports.render.html import to_html
from auricle.service.audit import audit_trail
from auricle.service.audit.audit_scope import Scope
from auricle.service.audit.audit_tables import moment, report_tables
from auricle.service.db.column_types import now

__all__ = ["Scope", "audit_events", "export", "report_csv", "report_document", "report_tables"]

_ROWS_ON_PAPER = 300


def export(session: Session, scope: Scope, form: str, actor: str) -> bytes:
    """The report as html, pdf, csv or fhir. Taking it away is itself on the trail."""
    if form == "csv":
        content = report_csv(session, scope).encode("utf-8-sig")  # the mark tells a spreadsheet the encoding
    elif form == "fhir":
        content = json.dumps(audit_events(session, scope)).encode()
    elif form == "pdf":
        from auricle.reports.render.pdf import to_pdf

        content = to_pdf(report_document(session, scope))
    else:
        content = to_html(report_document(session, scope)).encode()
    facts = {"format": form, "since": scope.since, "until": scope.until}
    audit_trail.append(
        session, "audit.exported", actor, server=scope.server, patient=scope.patient, scope=facts
    )
    return content


def report_document(session: Session, scope: Scope) -> Document:
    tables = report_tables(session, scope)
    return tables_document("Audit report", list(map(_shortened, tables)), _facts(session, scope, tables))


def report_csv(session: Session, scope: Scope) -> str:
    """The facts, then each table under its title, with an empty row between."""
    tables = report_tables(session, scope)
    rows: list[Any] = [["Audit report"], *_facts(session, scope, tables)]
    for table in tables:
        rows += [
            [],
            [table.title],
            *(list(row) for row in table.rows[:1]),
            *(row.values() for row in table.rows),
        ]
    text = io.StringIO()
    csv.writer(text).writerows(
        [spreadsheet_safe(c) if isinstance(c, str) else c for c in row] for row in rows
    )
    return text.getvalue()


def audit_events(session: Session, scope: Scope) -> dict[str, Any]:
    from auricle.fhir.write.audit_events import audit_bundle, audit_event

    return audit_bundle(
        audit_event(
            id=entry.number,
            at=entry.at,
            action=entry.action,
            actor=entry.actor,
            failed=entry.action.endswith(("failed", "refused")),
            patient=entry.patient,
            entities=[entry.details.get("reference"), entry.details.get("report")],
            details={
                "server": entry.server,
                "job": entry.job_id,
                "analysis": entry.analysis_id,
                "hash": entry.hash,
            }
            | entry.details,
        )
        for entry in session.scalars(scope.entries())
    )


def _facts(session: Session, scope: Scope, tables: list[Table]) -> list[tuple[str, str]]:
    flagged = [table.title for table in tables if any(row.get("flag") for row in table.rows)]
    return [
        *([("Drift", f"See the flags under: {'; '.join(flagged)}.")] if flagged else []),
        ("Period", f"{scope.since or 'the start'} to {scope.until or 'now'}"),
        ("Server", scope.server or "all"),
        ("Patient", scope.patient or "all"),
        ("Made", moment(now())),
        ("Head of the audit chain", str(audit_trail.head(session))),
        (
            "To check later",
            "Keep this report. `auricle audit verify --head HEAD` then also finds a cut-off end.",
        ),
    ]


def _shortened(table: Table) -> Table:
    if len(table.rows) <= _ROWS_ON_PAPER:
        return table
    note = f"The last {_ROWS_ON_PAPER} of {len(table.rows):,} rows; the CSV has them all. {table.note}"
    return replace(table, rows=table.rows[-_ROWS_ON_PAPER:], note=note.strip())
