"""What a report says beyond the analysis: whose it is, and of what day."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Header:
    patient_name: str | None = None
    patient_id: str | None = None
    record_number: str | None = None
    birth_date: str | None = None  # a FHIR date: a day, a month or a year
    recorded_on: str | None = None  # shown when the source gives a date without a time

    @property
    def patient(self) -> str | None:
        if self.patient_name and self.patient_id:
            return f"{self.patient_name} ({self.patient_id})"
        return self.patient_name or self.patient_id

    @property
    def subject(self) -> str | None:
        """The patient on one line, for the foot of every page."""
        if not self.record_number:
            return self.patient
        said = [
            self.patient_name,
            f"record number {self.record_number}",
            self.birth_date and f"born {self.birth_date}",
        ]
        return ", ".join(filter(None, said))


ANONYMOUS = Header()
AMENDED = "Amended: this replaces an earlier result for this recording."
