"""Prevalence of AF by age and sex."""

from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Fraction = Annotated[float, Field(gt=0, lt=1)]
_OLDEST = 130


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class AgeBand(Frozen):
    """Completed years of age, both ends included. The oldest band has no `max_age`."""

    min_age: int = Field(ge=0, le=_OLDEST)
    max_age: int | None = Field(default=None, ge=0, le=_OLDEST)
    prevalence: Fraction
    source: str = Field(min_length=1)
    derived: bool = Field(default=False, description="Extrapolated, not observed")

    @model_validator(mode="after")
    def _ends_in_order(self) -> Self:
        if self.max_age is not None and self.max_age < self.min_age:
            raise ValueError(f"max_age {self.max_age} is below min_age {self.min_age}")
        return self

    @property
    def label(self) -> str:
        return f"{self.min_age}+" if self.max_age is None else f"{self.min_age}-{self.max_age}"

    @property
    def ages(self) -> range:
        return range(self.min_age, (_OLDEST if self.max_age is None else self.max_age) + 1)


class PriorTable(Frozen):
    overall: Fraction = Field(description="Prevalence used when the age is unknown")
    source: str = Field(min_length=1)
    female_factor: float = Field(default=1.0, ge=0.1, le=10, description="Multiplies a woman's odds")
    male_factor: float = Field(default=1.0, ge=0.1, le=10, description="Multiplies a man's odds")
    factor_source: str | None = Field(default=None, min_length=1, description="If it is not the table's")
    bands: tuple[AgeBand, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _bands_cover_every_adult(self) -> Self:
        bands = sorted(self.bands, key=lambda band: band.min_age)
        if bands[0].min_age > 18:
            raise ValueError(f"bands: ages 18-{bands[0].min_age - 1} are missing")
        for younger, older in pairwise(bands):
            if younger.max_age is None or younger.max_age >= older.min_age:
                raise ValueError(f"bands: {younger.label} overlaps {older.label}")
            if younger.max_age + 1 < older.min_age:
                raise ValueError(f"bands: ages {younger.max_age + 1}-{older.min_age - 1} are missing")
        if bands[-1].max_age is not None:
            raise ValueError(
                f"bands: ages over {bands[-1].max_age} are missing; leave the last max_age empty"
            )
        return self

    def band_for(self, age_years: float) -> AgeBand:
        """The band that holds this age; the youngest one for a child below them all."""
        bands = sorted(self.bands, key=lambda band: band.min_age)
        return next((band for band in reversed(bands) if band.min_age <= age_years), bands[0])


_EPOCHA = "Mareev et al., Kardiologiia 2022;62(4):12-19"
_HALVED = f"{_EPOCHA}, halved per decade below 80 (Kannel and Benjamin's rule)"
_DARIOS = "DARIOS, Rev Clin Esp 2014;214:505-512"
_DARIOS_MALE_ODDS_RATIO = 1.8

BUILT_IN_TABLES = {
    "epocha": PriorTable(
        overall=0.0204,
        source=_EPOCHA,
        bands=(
            AgeBand(min_age=18, max_age=29, prevalence=0.0015, source=_HALVED, derived=True),
            AgeBand(min_age=30, max_age=39, prevalence=0.003, source=_HALVED, derived=True),
            AgeBand(min_age=40, max_age=49, prevalence=0.006, source=_HALVED, derived=True),
            AgeBand(min_age=50, max_age=59, prevalence=0.012, source=_HALVED, derived=True),
            AgeBand(min_age=60, max_age=69, prevalence=0.024, source=_HALVED, derived=True),
            AgeBand(min_age=70, max_age=79, prevalence=0.048, source=_HALVED, derived=True),
            AgeBand(min_age=80, max_age=89, prevalence=0.096, source=_EPOCHA),
            AgeBand(min_age=90, prevalence=0.096, source=f"{_EPOCHA}, held at the 80-89 level", derived=True),
        ),
    ),
    "darios": PriorTable(
        overall=0.015,
        source=_DARIOS,
        # The bands count both sexes, so the two factors keep the published ratio and average to 1.
        female_factor=round(2 / (1 + _DARIOS_MALE_ODDS_RATIO), 4),
        male_factor=round(2 * _DARIOS_MALE_ODDS_RATIO / (1 + _DARIOS_MALE_ODDS_RATIO), 4),
        bands=(
            AgeBand(min_age=18, max_age=44, prevalence=0.0005, source=_DARIOS),
            AgeBand(min_age=45, max_age=59, prevalence=0.005, source=_DARIOS),
            AgeBand(min_age=60, max_age=74, prevalence=0.023, source=_DARIOS),
            AgeBand(min_age=75, prevalence=0.063, source=_DARIOS),
        ),
    ),
}

# As the first release had them. EPOCHA's factors are for all ages together, and within a band they would make
# women likelier than men, where other studies find the reverse.
FIRST_TABLES = BUILT_IN_TABLES | {
    "epocha": BUILT_IN_TABLES["epocha"].model_copy(update={"female_factor": 1.06, "male_factor": 0.94})
}


def as_percent(fraction: float) -> str:
    """With every digit, so that it reads back as the same number."""
    return f"{(Decimal(repr(fraction)) * 100).normalize():f}%"
