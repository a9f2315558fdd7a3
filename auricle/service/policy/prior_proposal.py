"""A prior table from the site's own signed results, shrunk toward a published one."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy.orm import Session

from auricle.config.policy import Policy
from auricle.config.priors import BUILT_IN_TABLES, AgeBand, PriorTable
from auricle.core.model.study import Table
from auricle.errors import InputError
from auricle.reports.content.wording import count, prior_chance
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.servers import Server
from auricle.service.policy import policies
from auricle.service.reviews.outcomes import CONCLUSIVE, Outcome, outcomes

# The published figure counts as this many of the site's patients. Its survey was larger, but of other people.
_PUBLISHED_PATIENTS = 50
_NOTE = (
    "Each patient counts once, by their first signed result. Those with known AF or a prior given by hand are left "
    "out, since no table serves them. AF is signed more often than its absence, so an unsigned result counts as the "
    f"signed ones like it turned out. The published figure weighs as much as {_PUBLISHED_PATIENTS} signed patients."
)


@dataclass(frozen=True)
class Proposal:
    policy: Policy  # with the table, and in use
    basis: Table


@dataclass(frozen=True, kw_only=True)
class _Estimate:
    prevalence: float
    source: str
    row: dict[str, str | int | None]


def propose(session: Session, name: str, published: str = "epocha", server: str | None = None) -> Proposal:
    """A table `name` for one server, or else from all results and as the default."""
    if published not in BUILT_IN_TABLES:
        raise InputError(f"published: choose one of {', '.join(BUILT_IN_TABLES)}")
    if name in BUILT_IN_TABLES:
        raise InputError(f"name: {name} is a published table, so choose another")
    if server and session.get(Server, server) is None:
        raise InputError(f"server: there is none named {server!r}")
    everyone, base = _patients(session, server), BUILT_IN_TABLES[published]
    if not any(patient.answer for patient in everyone):
        raise InputError("no result has been signed with an answer on AF, so there is nothing to learn from")
    aged = [patient for patient in everyone if (patient.age_years or 0) >= 18]
    estimates = [
        _estimate(
            [p for p in aged if base.band_for(p.age_years) == band], everyone, band.prevalence, band.source
        )
        for band in base.bands
    ]
    adults = [patient for patient in everyone if patient.age_years is None or patient.age_years >= 18]
    overall = _estimate(adults, everyone, base.overall, base.source)
    has_factors = (base.female_factor, base.male_factor) != (1, 1)
    table = PriorTable(
        overall=overall.prevalence,
        source=overall.source,
        female_factor=base.female_factor,
        male_factor=base.male_factor,
        factor_source=base.source if has_factors else None,
        bands=tuple(_band(band, estimate) for band, estimate in zip(base.bands, estimates, strict=True)),
    )
    values = {
        f"prior_tables.{name}": table.model_dump(mode="json"),
        f"server_prior_tables.{server}" if server else "prior_table": name,
    }
    labels = [*(band.label for band in base.bands), "all"]
    rows = tuple(
        {"age": label, **each.row} for label, each in zip(labels, [*estimates, overall], strict=True)
    )
    basis = Table(title="AF among this site's patients", rows=rows, note=_NOTE)
    return Proposal(policies.edited(policies.current(session)[1], values), basis)


def _patients(session: Session, server: str | None) -> list[Outcome]:
    """One result of each: the first that is signed, or else the first. Both must give an answer."""
    chosen: dict[object, Outcome] = {}
    served = StoredAnalysis.known_af.is_not(True) & StoredAnalysis.prior_by_hand.is_(None)
    narrowed = [StoredAnalysis.server == server] if server else []
    for row in outcomes(session, StoredAnalysis.state == "current", served, *narrowed):
        if (row.answer if row.verdict else row.status) in CONCLUSIVE:
            person = (row.server, row.patient) if row.patient else row.id
            if person not in chosen or (row.answer and not chosen[person].answer):
                chosen[person] = row
    return list(chosen.values())


def _estimate(
    group: Sequence[Outcome], everyone: Sequence[Outcome], published: float, source: str
) -> _Estimate:
    """The posterior of a beta prior. Weighting for who was signed is Begg and Greenes's (Biometrics, 1983)."""
    from scipy.stats import beta

    answers = [patient.answer for patient in group if patient.answer]
    row: dict[str, str | int | None] = {
        "patients": len(group),
        "signed": len(answers),
        "signed as AF": answers.count("af"),
        "published": prior_chance(published),
    }
    if not answers:
        return _Estimate(prevalence=published, source=source, row=row | {"proposed": "as published"})
    shares = {status: _signed_as_af(status, group, everyone) for status in CONCLUSIVE}
    with_af = (
        sum(p.answer == "af" if p.answer else shares[p.status] for p in group) * len(answers) / len(group)
    )
    belief = beta(
        _PUBLISHED_PATIENTS * published + with_af,
        _PUBLISHED_PATIENTS * (1 - published) + len(answers) - with_af,
    )
    prevalence, interval = float(f"{belief.mean():.3g}"), " to ".join(map(_end, belief.interval(0.95)))
    return _Estimate(
        prevalence=prevalence,
        source=f"this site's results to {now():%Y-%m-%d} ({count(len(answers), 'signed patient')}; "
        f"95% interval {interval}), shrunk toward {prior_chance(published)} from {source}",
        row=row | {"proposed": prior_chance(prevalence), "95% interval": interval},
    )


def _signed_as_af(status: str, *groups: Sequence[Outcome]) -> float:
    """The share among the machine's results of this status, in the first group that has signed any."""
    for group in groups:
        if answers := [patient.answer for patient in group if patient.answer and patient.status == status]:
            return answers.count("af") / len(answers)
    return float(status == "af")


def _end(share: float) -> str:
    return prior_chance(share) if share >= 0.0001 else "under 0.01%"


def _band(band: AgeBand, estimate: _Estimate) -> AgeBand:
    if estimate.source == band.source:
        return band
    return band.model_copy(
        update={"prevalence": estimate.prevalence, "source": estimate.source, "derived": False}
    )
