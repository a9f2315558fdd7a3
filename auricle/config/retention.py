"""How long signals are kept. Stored as JSON: only add fields, with defaults."""

from pydantic import Field

from auricle.config.priors import Frozen


class RetentionPolicy(Frozen):
    signal_days: int | None = Field(
        default=None,
        ge=1,
        le=36_500,
        description="Days after its analysis at which a signal is deleted for good; the result stays. Empty keeps it",
    )
    drop_unsigned: bool = Field(
        default=False, description="Whether the signal of a result that still waits for review is deleted too"
    )
