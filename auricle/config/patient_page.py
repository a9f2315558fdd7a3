"""What a site decides about the patient's page. Stored as JSON: only add fields, with defaults."""

from typing import Literal

from pydantic import Field

from auricle.config.priors import Frozen


class PatientPagePolicy(Frozen):
    enabled: bool = Field(default=False, description="Whether patients can be invited, and can sign in")
    results: Literal["signed", "at-once"] = Field(
        default="signed", description="When a patient sees a result; a call to seek help never waits"
    )
    clinic_recordings: bool = Field(
        default=True, description="Whether patients also see the results of recordings that they did not send"
    )
    write_to_ehr: bool = Field(
        default=False, description="Whether a patient's recording and its report are written to the EHR"
    )
    clinic_contact: str = Field(
        default="", max_length=200, description="The clinic's name and telephone number, shown on every page"
    )
    emergency_number: str = Field(
        default="", pattern=r"^(\+?[0-9][0-9 ]{1,18})?$", description="The number to call, such as 112 or 911"
    )
    max_upload_mb: float = Field(
        default=20, gt=0, le=512, description="The largest file that a patient may send"
    )
    uploads_per_day: int = Field(
        default=20,
        ge=1,
        le=1000,
        description="How many files a patient may send in 24 hours, readable or not",
    )
    invitation_days: float = Field(default=7, gt=0, le=90, description="How long an unused link works")
    remember_days: float = Field(
        default=30, ge=1, le=365, description="How long a patient's own phone stays signed in between visits"
    )
