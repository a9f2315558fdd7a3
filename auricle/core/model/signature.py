"""What a clinician signed."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from auricle.core.model.events import Urgency

# `confirmed` and `corrected` make a final report, with the machine's findings or with others. `invalid` cancels it,
# since the recording is not valid. `rejected` cancelled it for any reason, and is only found in stored reviews.
Verdict = Literal["confirmed", "corrected", "invalid", "rejected"]


@dataclass(frozen=True, kw_only=True)
class Signature:
    """One version of a signed report."""

    clinician: str
    at: datetime
    verdict: Verdict
    conclusion: str | None = None  # in the clinician's own words; without one, the findings speak
    note: str | None = None  # why the report is cancelled, or a remark from before there were conclusions
    urgency: Urgency | None = None  # as the clinician stated it; None leaves it to the findings
    practitioner: str | None = None  # such as Practitioner/ID, on the server that holds the recording
    reason: str | None = None  # why the version before was amended
    changes_findings: bool = False  # of the version before, and not only its words
    earlier: "Signature | None" = None  # the version before

    @property
    def is_final(self) -> bool:
        """False when it cancels the report."""
        return self.verdict in ("confirmed", "corrected")

    @property
    def version(self) -> int:
        """From 1."""
        return self.earlier.version + 1 if self.earlier else 1
