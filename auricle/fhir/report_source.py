"""What a report needs to know beyond the analysis. It is stored: only add fields, with defaults."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Source:
    """The Observation that was analysed."""

    reference: str
    version: str | None = None
    sha256: str
    patient: str
    patient_name: str | None = None
    effective: str | None = None  # a FHIR dateTime
    encounter: str | None = None
    labels: tuple[str, ...] = ()  # its security labels, as SYSTEM|CODE

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", tuple(self.labels))  # JSON gives a list back
