"""Everything an administrator decides about an analysis. Stored as JSON: only add fields, with defaults."""

from typing import Literal, Self

from pydantic import Field, model_validator

from auricle.config.chart_policy import ChartPolicy
from auricle.config.event_thresholds import EventThresholds
from auricle.config.patient_page import PatientPagePolicy
from auricle.config.priors import BUILT_IN_TABLES, Fraction, Frozen, PriorTable
from auricle.config.retention import RetentionPolicy
from auricle.config.series_rules import SiteSeriesRule


class Thresholds(Frozen):
    min_episode_s: float = Field(
        default=30, ge=0, le=3600, description="Shortest AF that counts as an episode; in a strip, half of it"
    )
    min_analysable_s: float = Field(
        default=7, ge=5, le=86_400, description="Less analysable signal than this is inconclusive"
    )
    min_analysable_share: float = Field(
        default=0.25, ge=0, le=1, description='"No AF" needs this share of the recording to be analysable'
    )
    likely_probability: Fraction = Field(
        default=0.5, description="An episode is called likely AF from this probability, and possible AF below"
    )
    monitor_probability: Fraction = Field(
        default=0.033, description="A raised forecast from this probability is a reason to monitor longer"
    )


class Policy(Frozen):
    prior_table: str = Field(default="epocha", description="The table that gives the prior")
    prior_tables: dict[str, PriorTable] = Field(default=BUILT_IN_TABLES, description="The tables, by name")
    server_prior_tables: dict[str, str] = Field(
        default={}, description="A table for each server that differs"
    )
    thresholds: Thresholds = Thresholds()
    events: EventThresholds = EventThresholds()
    bayes_method: Literal["recording", "independent-windows"] = Field(
        default="recording", description="How the likelihood ratio is found"
    )
    beat_finder: str = Field(default="qrs", description="The plugin that finds R peaks")
    annotators: tuple[str, ...] = Field(
        default=("beat-types", "ventricular", "rate", "atrial"),
        description="The plugins that type beats and name rhythms, in the order in which they run",
    )
    detector: str = Field(default="rhythm-net", description="The plugin that detects AF")
    hrv: str | None = Field(default="hrv", description="The plugin that measures HRV, if any")
    regression: str | None = Field(default="hrv-regression", description="The sinus-to-AF regression, if any")
    forecaster: str | None = Field(default="ectopy-forecast", description="The forecaster, if any")
    screens: tuple[str, ...] = Field(default=(), description="Experimental screens to run")
    advisers: tuple[str, ...] = Field(
        default=("urgency", "af-history", "stroke-risk", "rate-control", "monitoring"),
        description="The plugins that give scores and advice",
    )
    chart: ChartPolicy = ChartPolicy()
    patient_page: PatientPagePolicy = PatientPagePolicy()
    retention: RetentionPolicy = RetentionPolicy()
    screens_in_ehr: bool = Field(default=False, description="Whether screen results are written to the EHR")
    series_rules: dict[str, SiteSeriesRule] = Field(
        default={}, description="A rule over repeated results, by screen"
    )
    enabled_plugins: tuple[str, ...] = Field(
        default=(), description="Third-party plugins the service may run"
    )
    plugin_timeout_s: float = Field(
        default=300, ge=1, le=86_400, description="How long one call to a third-party plugin may take"
    )
    settings: dict[str, dict[str, bool | int | float | str]] = Field(
        default={}, description="Values for the settings that plugins declare, by plugin"
    )
    models: dict[str, str] = Field(
        default={}, description="SHA-256 of the stored model that replaces the shipped one, by plugin"
    )

    @model_validator(mode="after")
    def _tables_exist(self) -> Self:
        chosen = {f"server_prior_tables.{server}": name for server, name in self.server_prior_tables.items()}
        for field, name in {"prior_table": self.prior_table, **chosen}.items():
            if name not in self.prior_tables:
                raise ValueError(f"{field}: no table {name!r}; there are {', '.join(self.prior_tables)}")
        return self

    @property
    def plugins_in_use(self) -> tuple[str, ...]:
        slots = (
            self.beat_finder,
            *self.annotators,
            self.detector,
            self.hrv,
            self.regression,
            self.forecaster,
        )
        return tuple(name for name in (*slots, *self.screens, *self.advisers) if name)

    def for_server(self, server: str | None) -> "Policy":
        """This policy, with the prior table chosen for one server."""
        table = self.server_prior_tables.get(server or "", self.prior_table)
        return self.model_copy(update={"prior_table": table})
