import hashlib
import io
import re
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from pypdf import PdfReader

from auricle.core.model.results import Screening
from auricle.fhir.client.connection import Connection
from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.ehr import servers
from auricle.service.jobs import job_queue, worker
from auricle.service.policy import policies
from tests.support.analyses import holter, with_forecast, with_screen
from tests.support.console import MARKUP, SIGNER, ecg_csv, listed, store, text_of, trail
from tests.support.fhir_server import add_ecg, add_patient, reports

AF, NO_AF = holter(1), holter(1, 0)


def test_the_worklist_puts_the_most_urgent_first(clinician):
    unclear = replace(NO_AF, status="inconclusive", reason="noise", detection=None)
    for analysis in NO_AF, with_forecast(NO_AF), unclear, holter(1, ratio=2), AF, AF:
        store(analysis)
    store(AF, state="superseded")
    assert listed(clinician.get("/worklist")) == [5, 6, 4, 3, 2, 1]
    assert trail("worklist.viewed")[0].details == {"analyses": [5, 6, 4, 3, 2, 1]}


def test_search_and_filters(clinician):
    store(AF, patient_name="Ёлкина Анна", server="north")
    store(NO_AF, patient_name="José Müller", patient="100%_sure")
    store(AF, patient_name="José Other", verdict="rejected")
    for query, expected in {
        "search=анна елкина": [1],
        "search=JOSE": [2],
        "search=jose&review=any": [3, 2],
        "search=%25": [2],
        "search=' OR 1=1 --%00": [],
        "review=rejected": [3],
        "category=no-af": [2],
        "server=north": [1],
    }.items():
        assert listed(clinician.get(f"/worklist?{query}")) == expected, query
    assert "Show 1 other recording" in clinician.get("/worklist?search=other").text


def test_paging_keeps_the_filter_and_loses_no_row(clinician):
    for _ in range(27):
        store(NO_AF)
    first = clinician.get("/worklist?category=no-af")
    assert 'href="?category=no-af&amp;page=2"' in first.text
    assert listed(first) + listed(clinician.get("/worklist?page=2")) == list(range(1, 28))
    assert listed(clinician.get("/worklist?page=" + "9" * 30)) == [26, 27]
    assert listed(clinician.get("/worklist?page=x")) == listed(first)


def test_a_failed_analysis_is_not_hidden_from_clinicians(clinician):
    about = {"server": "north", "patient": "Patient/7"}
    store(NO_AF, **about)
    with transaction() as session:
        job = {"kind": "observation", "trigger": "poll", "actor": "auricle", "reference": "Observation/9"}
        session.add(Job(**job, **about, state="failed", reason="no sampling period"))
    assert "1 recording could not be analysed" in clinician.get("/worklist").text
    for path in "/worklist/failed", "/analyses/1/patient":
        assert "no sampling period" in clinician.get(path).text


def test_a_history_holds_one_patient_of_one_server(clinician):
    for year, server, patient in (2024, "a", "1"), (2023, "a", "1"), (2025, "b", "1"), (2025, "a", "2"):
        store(AF, server=server, patient=patient, recorded_at=datetime(year, 1, 1, tzinfo=UTC))
    store(AF), store(AF)
    assert listed(clinician.get("/analyses/2/patient")) == [1, 2]
    assert listed(clinician.get("/analyses/5/patient")) == [5]
    assert [entry.patient for entry in trail("patient.viewed")] == ["1", None]


def test_a_series_counts_each_standing_recording_once(clinician):
    rule = {"measurements": 3, "cutoffs": [2], "classes": ["low", "high"]}
    with transaction() as session:
        number, policy = policies.current(session)
        changed = policies.edited(policy, {"series_rules.spectral": rule})
        policies.save(session, changed, author="test", reason="a rule", based_on=number)
    result = Screening(score=0.9, positive=True, summary="positive", caveat="Only a caveat.")
    positive = replace(NO_AF, screens={"spectral": result})
    for content, columns in (
        ("a", {}),
        ("a", {}),
        ("b", {"verdict": "rejected"}),
        ("c", {"state": "retracted"}),
    ):
        store(positive, content, patient="p", **columns)
    page = text_of(clinician.get("/analyses/1/patient"))
    assert "2 more recordings are needed" in page
    assert "Only a caveat. Experimental" in page
    store(positive, "d", patient="p"), store(positive, "e", patient="p")
    assert "recordings: high" in clinician.get("/analyses/1/patient").text


def test_the_analysis_page_answers_in_order(clinician):
    store(with_screen(with_forecast(NO_AF)))
    response = clinician.get("/analyses/1")
    titles = ["Advice", "Heart rate and ectopic beats", "Probability of AF", "Regularity of the rhythm"]
    titles += ["Forecast", "Heart rate variability", "Experimental screen: A screen", "About the recording"]
    assert re.findall("<h2>(.*?)</h2>", response.text.partition("<article")[2])[: len(titles)] == titles
    figures = " ".join(re.findall('<svg role="img" aria-label="(.*?)"', response.text))
    for expected in "tachogram", "likelihood ratio", "Poincaré", "weighed most in the forecast":
        assert expected in figures
    assert "Width 3.5 ms" in text_of(response)


def test_any_moment_can_be_chosen(clinician):
    store(AF)
    for at, shown in (
        ("0:10:05", "0:10:05"),
        ("2:05", "0:02:05"),
        ("61.2", "0:01:01"),
        ("99:00:00", "0:58:00"),
    ):
        assert f'value="{shown}"' in clinician.get(f"/analyses/1/moment?at={at}").text
    refused = clinician.get("/analyses/1?at=nan")
    assert (refused.status_code, "as h:mm:ss" in refused.text, "Poincaré" in refused.text) == (
        400,
        True,
        True,
    )


def test_every_kind_of_view_is_on_the_trail_and_paging_is_one(clinician):
    store(AF, patient="p")
    for path in "moment?at=1", "moment?at=2", "report.html", "summary.html", "report.pdf":
        assert clinician.get(f"/analyses/1/{path}").status_code == 200
    views = trail("analysis.viewed")
    assert [view.details["form"] for view in views] == ["page", "html", "summary", "pdf"]
    assert {(view.actor, view.patient, view.analysis_id) for view in views} == {("clinician", "p", 1)}


def test_a_result_is_signed_once_and_a_rejection_needs_a_note(clinician):
    store(AF, patient_name=MARKUP, patient=MARKUP)
    assert "say why" in clinician.post("/analyses/1", verdict="rejected", note=" ").text
    assert "at most 2,000" in clinician.post("/analyses/1", verdict="confirmed", note="x" * 2001).text
    assert clinician.post("/analyses/1", verdict="rejected", note=MARKUP).status_code == 303
    late = text_of(clinician.post("/analyses/1", verdict="confirmed", note="my own words"))
    assert "already been rejected" in late
    assert "not saved: my own words" in late
    (entry,) = trail("review.rejected")
    assert entry.details["note_sha256"] == hashlib.sha256(MARKUP.encode()).hexdigest()
    assert not trail("review.confirmed")
    for path in "/worklist?review=any", "/analyses/1", "/analyses/1/patient", "/analyses/1/report.html":
        response = clinician.get(path)
        assert MARKUP in text_of(response)
        assert "<img src=x" not in response.text
    printed = PdfReader(io.BytesIO(clinician.get("/analyses/1/report.pdf").data)).pages[0].extract_text()
    assert f"Cancelled by {SIGNER}" in printed


def test_a_replaced_result_says_so_and_cannot_be_signed_or_handed_out(clinician):
    about = {"server": "north", "reference": "Observation/1"}
    store(AF, **about, state="superseded"), store(NO_AF, **about)
    assert 'href="/analyses/2">Open the result that stands now' in clinician.get("/analyses/1").text
    assert "no longer stands" in clinician.get("/analyses/1/report.html").text
    assert clinician.get("/analyses/1/summary.pdf").status_code == 410
    assert "no longer be edited or signed" in clinician.post("/analyses/1", verdict="confirmed").text


@pytest.mark.parametrize(("verdict", "status"), [("confirmed", "final"), ("rejected", "cancelled")])
def test_a_review_reaches_the_fhir_server_under_the_clinicians_name(clinician, fhir_server, verdict, status):
    patient = add_patient(fhir_server)
    with transaction() as session:
        servers.add(session, "north", Connection(fhir_server.url), actor="test")
        job_queue.queue_observation(session, "north", add_ecg(fhir_server, patient), trigger="command")
    worker.drain()
    assert reports(fhir_server, patient)[0]["status"] == "preliminary"
    clinician.post("/analyses/1", verdict=verdict, note="Заметка")
    assert "Not yet written to north" in clinician.get("/analyses/1").text
    worker.drain()
    (report,) = reports(fhir_server, patient)
    assert report["status"] == status
    assert SIGNER in str(report["resultsInterpreter"])
    assert "Заметка" in report["conclusion"]
    assert "Written to north" in clinician.get("/analyses/1").text


def test_a_wfdb_record_is_uploaded_as_its_files(clinician, data):
    files = [(path.open("rb"), path.name) for path in (data / "mitdb").glob("201.*")]
    waiting = clinician.post("/upload", files=files, age_years="68").location
    assert "Waiting for a worker" in clinician.get(waiting).text
    worker.drain()
    page = text_of(clinician.get(waiting, follow_redirects=True))
    assert "68 years" in page
    assert "All leads MLII V1" in page


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"age_years": "old"}, "not a number"),
        ({"age_years": "200"}, "between 0 and 130"),
        ({"sex": "x"}, "female"),
    ],
)
def test_a_bad_upload_form_is_refused_and_kept(clinician, values, cause):
    response = clinician.post("/upload", values, files=(io.BytesIO(b"1"), "a.txt"), patient_name="Kept")
    assert (response.status_code, cause in response.text, 'value="Kept"' in response.text) == (
        400,
        True,
        True,
    )


def test_an_unreadable_or_oversized_upload_says_why(clinician, monkeypatch):
    waiting = clinician.post("/upload", files=(io.BytesIO(b"no recording"), "a.txt")).location
    worker.drain()
    assert "could not be analysed: not an ECG" in clinician.get(waiting).text
    monkeypatch.setenv("AURICLE_MAX_UPLOAD_MB", "0.01")
    assert clinician.post("/upload", files=(io.BytesIO(ecg_csv(("af", 10))), "a.csv")).status_code == 413


def test_a_recording_with_only_a_date_shows_it(clinician):
    store(replace(AF, started_at=None), patient="p", fhir_source={"effective": "2015-06-01"})
    for path in (
        "/worklist",
        *(f"/analyses/1{end}" for end in ("", "/patient", "/report.html", "/summary.html")),
    ):
        assert "2015-06-01" in text_of(clinician.get(path)), path
