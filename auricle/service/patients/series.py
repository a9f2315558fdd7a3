"""How far a patient is through each screening series. The class that a series gives is for their clinician."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy.orm import Session

from auricle.config.environment import time_zone
from auricle.core.screening_series import MAX_MEASUREMENTS
from auricle.service.analyses import worklist
from auricle.service.db.column_types import now
from auricle.service.patients.entries import Entry
from auricle.service.policy import policies


@dataclass(frozen=True, kw_only=True)
class Progress:
    title: str
    counted: int
    total: int
    counted_today: bool
    passed_over_last: bool  # the last recording that they sent did not count

    @property
    def is_complete(self) -> bool:
        return self.counted >= self.total

    @property
    def tally(self) -> str:
        return f"{self.counted} of {self.total} recordings"

    @property
    def next_step(self) -> str:
        """One a day, since the rule takes a patient's results as independent."""
        if self.is_complete:
            return "your series is complete"
        if self.counted_today:
            return "record again tomorrow"
        return "record again today" if self.counted or self.passed_over_last else "make your first one today"


def progress_of(session: Session, entries: Sequence[Entry]) -> list[Progress]:
    """For each screen in use that has a rule. `entries` are the patient's, the newest first."""
    if not (screens := policies.current(session)[1].screens):
        return []
    standing = [entry for entry in entries if entry.state in ("waiting", "ready")][:MAX_MEASUREMENTS]
    today = now().astimezone(time_zone()).date()

    def among(some: Sequence[Entry]) -> list[worklist.Series]:
        rows = [entry.row for entry in some if entry.row and entry.row.has_screens]
        return worklist.series_among(session, rows, screens)

    sent_last = [entry for entry in standing if entry.own][:1]
    of_today = [entry for entry in standing if entry.at.astimezone(time_zone()).date() == today]
    return [
        Progress(
            title=whole.title,
            counted=whole.progress.counted,
            total=whole.progress.rule.measurements,
            counted_today=day.progress.counted > 0,
            passed_over_last=bool(sent_last) and last.progress.counted == 0,
        )
        for whole, day, last in zip(among(standing), among(of_today), among(sent_last), strict=True)
    ]
