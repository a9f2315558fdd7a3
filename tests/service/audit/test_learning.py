"""What a site learns from its signed results: agreement, priors and a manifest."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from auricle.evaluation.datasets.detection_cases import example_cases
from auricle.evaluation.datasets.manifest import read_manifest
from auricle.service.analyses.stored_analyses import load_analysis
from auricle.service.audit.audit_report import Scope, report_document, report_tables
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from tests.support.console import policy, store, trail
from tests.support.reviews import cancel, edit, sign


@pytest.fixture
def like(analysed):
    """Store copies of one real result with AF and one without, for patients of 75, and give their ids."""
    rows = {"af": analysed(200, 75, prior=0.5), "no-af": analysed(0, 75, prior=0.5)}
    with transaction() as session:
        analyses = {status: load_analysis(session, row) for status, row in rows.items()}

    def copies(status, count, probability=None, **columns):
        analysis = analyses[status]
        if probability:
            posterior = replace(analysis.detection.posterior, probability=probability, interval=None)
            analysis = replace(analysis, detection=replace(analysis.detection, posterior=posterior))
        return [store(analysis, **columns) for _ in range(count)]

    return copies


def table(title):
    with transaction() as session:
        return next(each.rows for each in report_tables(session, Scope()) if each.title == title)


def test_agreement_by_kind_and_model_compares_the_machine_with_the_signature(each_database, analysed):
    kept, wrong, missed, invalid = (analysed(beats, seed=n).id for n, beats in enumerate((200, 200, 0, 200)))
    edit(missed, {"action": "add", "kind": "pause", "start_s": 10, "end_s": 14})
    sign(kept), sign(wrong, answer="no-af"), sign(missed), cancel(invalid)
    kinds = {row.pop("kind"): list(row.values()) for row in table("Agreement by kind")}
    assert kinds == {"AF": [2, "50% (9% to 91%)", 0, 2, 1, 0], "pause": [0, None, 1, 0, 0, 1]}
    detector = table("Agreement by model version")[0]
    assert (detector["plugin"], detector["signed"], len(detector["model"])) == ("rhythm-net", 3, 12)
    assert (detector["unchanged"][:5], detector["same on AF"][:5]) == ("33.3%", "66.7%")
    assert sum(row["analyses"] for row in table("Outcomes") if row["outcome"].startswith("AF")) == 3


def test_drift_and_a_probability_that_does_not_come_true_are_flagged(like):
    for month, answer in ((1, "af"), (2, "af"), (3, "no-af")):
        for number in like("af", 7, 0.9, created_at=datetime(2026, month, 15, tzinfo=UTC)):
            sign(number, answer=answer)
    flags = [row["flag"] for row in table("Agreement by month")]
    assert flags == [None, None, "fewer unchanged; fewer same on AF; stated too high"]
    (stated,) = table("Stated against confirmed probability")
    assert (stated["mean stated"], stated["signed as AF"][:5]) == ("90%", "66.7%")
    assert stated["flag"] == "stated too high"
    with transaction() as session:
        assert "Agreement by month" in dict(report_document(session, Scope()).facts)["Drift"]


def test_proposed_priors_are_shrunk_and_not_misled_by_who_was_signed(each_database, like, cli):
    # 10 of 50 patients have AF. All of them were signed, one of them thrice, and a quarter of the others.
    repeats = like("af", 3, patient="again")
    for number in [*like("af", 9), *repeats, *like("no-af", 40)[:10], *like("af", 2, prior_by_hand=0.3)]:
        sign(number)
    shown = cli("config", "propose-priors", "site", "--dry-run").stdout
    assert "Probabilities that would shift" in shown
    assert "site" not in policy().prior_tables
    cli("config", "propose-priors", "site", "--reason", "Our own patients")
    bands = {band.label: band for band in policy().prior_tables[policy().prior_table].bands}
    assert bands["70-79"].prevalence == pytest.approx((20 * 0.2 + 50 * 0.048) / 70, abs=1e-4)
    assert "20 signed patients; 95% interval 3.6% to 17%" in bands["70-79"].source
    assert bands["60-69"] == policy().prior_tables["epocha"].bands[4]


def test_signed_results_export_as_a_manifest_that_evaluate_reads(analysed, cli, tmp_path):
    moved, wrong, hidden, _ = (analysed(200, seed=n, patient_id="ab"[n % 2]).id for n in range(4))
    assert "no signed result" in cli("audit", "export-manifest", tmp_path / "none").stderr
    assert not (tmp_path / "none").exists()
    edit(moved, {"action": "move", "ids": ("af-0",), "start_s": 150, "end_s": 290})
    sign(moved), sign(wrong, answer="no-af"), sign(hidden)
    with transaction() as session:
        session.get(StoredAnalysis, hidden).restricted = True

    said = cli("audit", "export-manifest", tmp_path / "signed").stdout
    assert ("Wrote 2 signed results" in said, "1 with a restricted label" in said) == (True, True)
    assert [entry.analysis_id for entry in trail("signal.exported")] == [moved, wrong]
    first, second = example_cases(read_manifest(manifest := tmp_path / "signed" / "manifest.csv"))
    assert ([(span.start_s, span.end_s) for span in first.af], second.af) == ([(150, 290)], ())
    assert first.patient_id != second.patient_id
    assert first.recording.patient.age_years == 70
    assert cli("evaluate", "rhythm-net", "--manifest", manifest).exit_code == 0
    assert "exists already" in cli("audit", "export-manifest", tmp_path / "signed").stderr
