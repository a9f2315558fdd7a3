"""Whose results a clinician may see, as conditions for queries."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, SQLColumnExpression, and_, false, or_, select, true

from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.charts import StoredChart
from auricle.service.db.tables.jobs import Job


@dataclass(frozen=True, kw_only=True)
class Scope:
    """`Scope()` is everything. A file belongs to no server, so a limited scope holds only its user's own."""

    servers: frozenset[str] | None = None  # None is all
    patient: str | None = None  # Patient/ID, when launched from that patient's chart
    uploader: str | None = None  # the user whose files are included

    def __post_init__(self) -> None:
        if self.patient and len(self.servers or ()) != 1:
            raise ValueError("a patient's id holds on one server only")

    def analyses(self) -> ColumnElement[bool]:
        listed = self.of(StoredAnalysis.server, StoredAnalysis.patient)
        if self.servers is None or self.uploader is None:
            return listed
        uploaded = select(Job.analysis_id).where(self._own_files()).correlate(None)
        return or_(listed, and_(StoredAnalysis.server.is_(None), StoredAnalysis.id.in_(uploaded)))

    def jobs(self) -> ColumnElement[bool]:
        return or_(self.of(Job.server, Job.patient), self._own_files())

    def charts(self) -> ColumnElement[bool]:
        return self.of(StoredChart.server, StoredChart.patient)

    def of(self, server: SQLColumnExpression[Any], patient: SQLColumnExpression[Any]) -> ColumnElement[bool]:
        """For any table, by its columns for the server and the patient."""
        if self.servers is None:
            return true()
        return and_(server.in_(sorted(self.servers)), patient == self.patient if self.patient else true())

    def has_server(self, name: str) -> bool:
        return self.servers is None or name in self.servers

    def _own_files(self) -> ColumnElement[bool]:
        if self.uploader is None:
            return false()
        return and_(Job.kind == "file", Job.server.is_(None), Job.actor == self.uploader)
