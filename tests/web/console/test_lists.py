"""Who and what a list names: identity, the clock, signed findings, and restricted results."""

import re
from dataclasses import replace
from datetime import UTC, datetime

from sqlalchemy import update

from auricle.service.analyses import worklist
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import LoginSession, User
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import record_numbers
from tests.support import reviews
from tests.support.analyses import event, holter, strip, with_events
from tests.support.console import MARKUP, listed, store, text_of
from tests.support.fhir_server import add_patient
from tests.support.service import add_server, rows

AF, NO_AF = with_events(strip()[0]), with_events(strip("sinus")[0])
CRITICAL = with_events(NO_AF, event())


def figures(response):
    """The rows of a history's table of figures, the oldest first."""
    table = response.text.partition("The figures as a table")[2].partition("</details>")[0]
    return [re.findall("<td.*?>(.*?)</td>", row) for row in table.split("<tr>")[:1:-1]]


def test_a_patient_is_found_by_record_number_or_birth_date_as_people_type_them(each_database, clinician):
    store(AF, patient_name="Ann One", record_number="004-512 77", birth_date="1950-03-24")
    store(AF, patient_name="Ann Two", record_number=MARKUP, birth_date="1961-04-03")
    store(AF, patient_name="Ann One", record_number="004-512 77", verdict="confirmed")
    page = clinician.get("/worklist")
    assert "Record 004-512 77 · born 1950-03-24" in text_of(page) and "<img src=x" not in page.text
    for expected, searches in (
        ([1], ("00451277", "MRN: 004 512 77", "1950-03-24", "24.3.1950", "3/24/50", "ann, 24 March 1950")),
        ([2], ("3/4/1961", "04/03/1961", "1961", "19610403")),
        ([], ("two 1950-03-24", "31/02/1950", "00451278")),
    ):
        for search in searches:
            assert listed(clinician.get("/worklist", query_string={"search": search})) == expected, search
    assert "Show 1 other recording" in clinician.get("/worklist?search=00451277").text


def test_a_result_of_the_first_release_gets_its_record_number_once_the_server_answers(
    clinician, proxy, fhir_server
):
    add_server(proxy.url)
    fhir_server.change(patient := add_patient(fhir_server), identifier=[{"value": "4711"}])
    for each in patient, patient, "Patient/deleted":
        store(AF, server="hospital", patient=each, identity_due_at=now())
    proxy.fail(401)
    record_numbers.read_due()
    assert all(row.identity_due_at > now() for row in rows(StoredAnalysis))
    with transaction() as session:
        session.execute(update(StoredAnalysis).values(identity_due_at=now()))
    record_numbers.read_due()
    assert listed(clinician.get("/worklist?search=4711 1952-06-01")) == [1, 2]
    assert [row.identity_due_at for row in rows(StoredAnalysis)] == [None] * 3


def test_a_recording_has_one_time_on_every_page(clinician, monkeypatch):
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Europe/Berlin")
    for given, shown in {
        "2026-03-02T07:30:00+00:00": "2026-03-02 08:30 CET",
        "2026-03-02T08:30:00-05:00": "2026-03-02 08:30 UTC-05:00",
        "2026-03-02T08:30:00": "2026-03-02 08:30",
    }.items():
        number = store(
            replace(holter(1, 0), started_at=datetime.fromisoformat(given)), patient_name=f"n{len(shown)}"
        )
        for path in (
            f"/worklist?search=n{len(shown)}",
            *(f"/analyses/{number}{end}" for end in ("", "/patient", "/report.html")),
        ):
            assert shown in text_of(clinician.get(path)), path


def test_lists_follow_the_reader(clinician):
    for analysis in AF, AF, NO_AF, AF, AF:
        store(analysis, patient_name=f"name{len(rows(StoredAnalysis)) + 1}")
    reviews.sign(1)
    reviews.edit(2, {"action": "reject", "ids": ("af-0",)})
    reviews.sign(2, conclusion="Sinus arrhythmia.")
    reviews.sign(3, urgency="urgent", conclusion="Long QT.")
    reviews.edit(4, {"action": "reject", "ids": ("af-0",)})
    reviews.cancel(5)
    for number, said in enumerate(
        (
            "Routine AF – 100% Signed",
            "Routine No AF seen Sinus arrhythmia. – – Signed, corrected",
            "Urgent Long QT No AF seen – – Signed, corrected",
            "Routine No AF seen – – Edited, not signed",
            "Not valid – – Cancelled",
        ),
        1,
    ):
        for path in f"/worklist?review=any&search=name{number}", f"/analyses/{number}/patient":
            assert said in text_of(clinician.get(path)), path
    assert listed(clinician.get("/worklist?review=any"))[0] == 3


def test_a_restricted_result_shows_only_its_time_and_urgency_until_it_is_opened(clinician):
    about = {"server": "north", "patient": "Patient/1"}
    hidden = {"patient_name": "Secret Name", "record_number": "4711", "restricted": True}
    store(with_events(AF, event()), "a", **about, **hidden, verdict="confirmed")
    store(AF, "b", **about, **hidden)
    store(NO_AF, "c", **about), store(NO_AF, "d", **about)
    for path in "/worklist", "/anticoagulation?show=unknown", "/analyses/3/patient":
        page = text_of(clinician.get(path))
        assert "Restricted" in page and not re.search("Secret|4711|Pause|100%|83%", page), path
    assert "Critical" in text_of(clinician.get("/worklist")).partition("Restricted result")[2]
    assert listed(clinician.get("/worklist?search=4711")) == [1, 2]
    assert listed(clinician.get("/worklist?category=af-likely")) == [1]  # pinned, whatever the filter
    assert len(figures(clinician.get("/analyses/3/patient"))) == 2
    assert "Secret" not in clinician.get("/analyses/2/patient").text
    with transaction() as session:
        session.execute(update(LoginSession).values(reasons_given=[2]))
    page = clinician.get("/worklist?category=af-likely")
    assert (listed(page), page.text.count("Secret Name")) == ([1, 2], 1)
    assert len(figures(clinician.get("/analyses/3/patient"))) == 3


def test_counts_and_choices_stop_at_a_clinicians_servers(clinician):
    with transaction() as session:
        session.add_all(Server(name=name, url=name) for name in ("north", "south"))
        session.execute(update(User).filter_by(name="clinician").values(servers=["north"]))
    for server in "north", "south", "south":
        store(CRITICAL, server=server), store(AF, server=server, verdict="confirmed")
    page = clinician.get("/worklist")
    assert "Show 1 other recording" in page.text and "south" not in page.text
    assert "1 critical result to acknowledge" in clinician.get("/upload").text
    assert not re.search(r"/analyses/[3-6]", clinician.get("/analyses/1").text)


def test_a_history_plots_each_standing_recording_once_and_as_signed(clinician):
    def add(analysis, month, content=None, **columns):
        started_at = datetime(2025, month, 1, tzinfo=UTC)
        return store(replace(analysis, started_at=started_at), content or str(month), patient="p", **columns)

    long = holter(1, 4)
    add(long, 5, figures=None)  # as the first release left it
    assert "Across recordings" not in clinician.get("/analyses/1/patient").text
    reviews.edit(corrected := add(AF, 2), {"action": "reject", "ids": ("af-0",)})
    reviews.sign(corrected)
    add(AF, 2), add(AF, 3, state="superseded"), add(AF, 4, verdict="rejected")
    add(replace(NO_AF, status="inconclusive", detection=None), 9)
    page = clinician.get("/analyses/1/patient")
    first, second, third = figures(page)
    assert (first[1][:7], first[3], third[3:]) == ("2025-02", "0%", ["–"] * 8)
    assert (second[3], second[5]) == (f"{long.detection.burden:.1%}", f"{long.rates.mean_bpm:.0f}")
    drawn = re.findall('<svg role="img" aria-label="(.*?),.* in 2 of 3', page.text)
    assert (drawn, "Jul 2025" in page.text) == (["AF burden", "Heart rate", "HRV outside AF"], True)
    assert "Not measured in these recordings" in page.text

    store(replace(AF, started_at=None), "undated", patient="p", figures={"ventricular": 0.031})
    page = clinician.get("/analyses/1/patient")
    assert (figures(page)[3][7], "No. 4" in page.text, page.text.count("<svg")) == ("3.1%", True, 4)


def test_a_fault_is_a_page_that_gives_nothing_away(clinician, apps, monkeypatch):
    monkeypatch.setitem(apps[0].config, "TESTING", False)
    monkeypatch.setattr(worklist, "worklist", lambda *_: {}["Secret Name"])
    page = clinician.get("/worklist")
    assert (page.status_code, "Back to the start" in page.text, "Secret" in page.text) == (500, True, False)
    monkeypatch.setenv("AURICLE_DATABASE_URL", "sqlite:////dev/null/site")
    for path, status in ("/worklist", 503), ("/nothing", 404):
        page = clinician.get(path)
        assert (page.status_code, "Back to the start" in page.text) == (status, True)


def test_a_result_whose_signal_was_dropped_still_opens(clinician):
    store(AF, signal_dropped_at=datetime(2026, 1, 2, tzinfo=UTC))
    assert "2026-01-02 00:00 UTC under" in text_of(clinician.get("/analyses/1"))
    for end in "report.pdf", "summary.html", "patient":
        assert clinician.get(f"/analyses/1/{end}").status_code == 200, end
