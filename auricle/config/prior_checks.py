"""Checks on a prior table that a site has changed: whose figures they now are, and which look mistaken."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from auricle.config.priors import BUILT_IN_TABLES, FIRST_TABLES, AgeBand, PriorTable, as_percent

SET_BY_SITE = "set by this site"

_PUBLISHED = tuple(FIRST_TABLES.values())
_PUBLISHED_BANDS = tuple(band for table in _PUBLISHED for band in table.bands)
_FACTORS = {"female_factor": "women", "male_factor": "men"}
# A misplaced decimal point is ten times; a referred population is seldom this far from a general one.
_FAR_TIMES = 8
_HIGH_PREVALENCE = 0.3
_FAR_FACTOR = 3


def credited(table: PriorTable, before: PriorTable | None = None) -> PriorTable:
    """The table, with no figure under the name of a source that did not give it.

    A built-in citation holds only for its published figures. Any other source holds until a figure is changed
    from `before` and the source is not.
    """
    changes: dict[str, object] = {"bands": tuple(_credited_band(band, before) for band in table.bands)}
    if published := next((other for other in _PUBLISHED if other.source == table.source), None):
        if table.overall != published.overall:
            changes["source"] = SET_BY_SITE
    elif before and table.source == before.source and table.overall != before.overall:
        changes["source"] = _in_place_of(before.overall, before.source)
    source = table.factor_source or table.source
    published = next((other for other in _PUBLISHED if other.source == source), None)
    origin = published or (before if before and source == (before.factor_source or before.source) else None)
    if origin and any(getattr(table, name) not in (1, getattr(origin, name)) for name in _FACTORS):
        changes["factor_source"] = SET_BY_SITE
    elif "source" in changes and any(getattr(table, name) != 1 for name in _FACTORS):
        changes["factor_source"] = source
    return table.model_copy(update=changes)


def _credited_band(band: AgeBand, before: PriorTable | None) -> AgeBand:
    if published := [other for other in _PUBLISHED_BANDS if other.source == band.source]:
        if any(_holds(other, band) for other in published):
            return band
        return band.model_copy(update={"source": SET_BY_SITE, "derived": False})
    earlier = [other for other in before.bands if other.source == band.source] if before else []
    for other in earlier:
        if other.prevalence != band.prevalence and set(other.ages).intersection(band.ages):
            source = _in_place_of(other.prevalence, other.source)
            return band.model_copy(update={"source": source, "derived": False})
    return band


def _holds(published: AgeBand, band: AgeBand) -> bool:
    """Whether the published band gives this figure for each of these adult ages."""
    adults = (age for age in band.ages if age >= 18)
    return published.prevalence == band.prevalence and all(age in published.ages for age in adults)


def _in_place_of(figure: float, source: str) -> str:
    if source.startswith(SET_BY_SITE):
        return source
    return f"{SET_BY_SITE}, in place of {as_percent(figure)} from {source}"


def doubts(table: PriorTable, before: PriorTable | None = None) -> Iterator[str]:
    """What is possible, but more likely a slip. Figures that `before` has already are not asked about again."""
    known = {(band.label, band.prevalence) for band in before.bands} if before else set()
    bands = sorted(table.bands, key=lambda band: band.min_age)
    new = [band for band in bands if (band.label, band.prevalence) not in known]
    queried = []
    for band in new:
        usual = [other.band_for(age).prevalence for other in BUILT_IN_TABLES.values() for age in band.ages]
        if doubt := _far_from(band.prevalence, usual):
            queried.append(band)
            yield f"at age {band.label}, {doubt}"
    for younger, older in pairwise(bands):
        is_new = younger in new or older in new
        if is_new and older.prevalence < younger.prevalence / 2 and not {younger, older} & {*queried}:
            yield (
                f"AF grows commoner with age, but {older.label} has {as_percent(older.prevalence)} "
                f"and {younger.label} has {as_percent(younger.prevalence)}"
            )
    usual = [other.overall for other in BUILT_IN_TABLES.values()]
    if (not before or table.overall != before.overall) and (doubt := _far_from(table.overall, usual)):
        yield f"where the age is unknown, {doubt}"
    for name, people in _FACTORS.items():
        factor = getattr(table, name)
        if (not before or factor != getattr(before, name)) and not 1 / _FAR_FACTOR <= factor <= _FAR_FACTOR:
            yield f"the odds of {people} are multiplied by {factor:g}, where surveys find from 0.7 to 1.3"


def _far_from(prevalence: float, usual: Sequence[float]) -> str | None:
    low, high = min(usual), max(usual)
    if low / _FAR_TIMES < prevalence < min(high * _FAR_TIMES, _HIGH_PREVALENCE):
        return None
    published = " to ".join(dict.fromkeys(map(as_percent, (low, high))))
    side = "above" if prevalence > high else "below"
    return f"{as_percent(prevalence)} is far {side} the published {published}"
