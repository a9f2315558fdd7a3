"""The period, server or patient that an audit report covers."""

from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

from sqlalchemy import ColumnElement, Select, select

from auricle.config.environment import time_zone
from auricle.errors import InputError
from auricle.service.db.tables.audit import AuditEntry


@dataclass(frozen=True)
class Scope:
    """Days are on the site's clock, and both ends count."""

    since: date | None = None
    until: date | None = None
    server: str | None = None
    patient: str | None = None

    def __post_init__(self) -> None:
        if self.since and self.until and self.until < self.since:
            raise InputError(f"the period ends on {self.until}, before it starts on {self.since}")

    def period(self, at: Any) -> list[ColumnElement[bool]]:
        start = [at >= datetime.combine(self.since, time.min, time_zone())] if self.since else []
        return start + ([at <= datetime.combine(self.until, time.max, time_zone())] if self.until else [])

    def covering(self, table: Any, at: Any) -> list[ColumnElement[bool]]:
        conditions = self.period(at) + ([table.server == self.server] if self.server else [])
        names = [self.patient, f"Patient/{self.patient}"]
        return conditions + ([table.patient.in_(names)] if self.patient else [])

    def entries(self) -> Select[Any]:
        return select(AuditEntry).where(*self.covering(AuditEntry, AuditEntry.at)).order_by(AuditEntry.number)
