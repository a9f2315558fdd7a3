from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import WriteNotice
from auricle.service.ehr.triggers import backfills
from tests.support.console import MARKUP, text_of
from tests.support.service import add_server, rows


def test_the_page_shows_a_stale_chart_and_queues_its_correction(admin, clinician):
    profile = {"base": "epic", "note_type": f"urn:ward|1|{MARKUP}"}
    add_server("https://north.example/fhir", "north", profile, poll_s=60, patients=["Group/ward"])
    with transaction() as session:
        backfills.start(session, "north", None, actor="test")
        about = {"server": "north", "patient": "Patient/1", "message": MARKUP}
        session.add(WriteNotice(reference="Observation/1", stale=True, **about))
        session.add(WriteNotice(reference="Observation/2", stale=False, **about))
    page = admin.get("/admin/servers")
    for said in (
        "1 chart out of date",
        MARKUP,
        "Profile epic; note_type",
        "for Group/ward",
        "Backfill Listing",
    ):
        assert said in text_of(page)
    assert "<img src=x" not in page.text

    assert clinician.post("/admin/servers", server="north").status_code == 403
    assert admin.post("/admin/servers", server="north").status_code == 303
    assert [(job.reference, job.actor) for job in rows(Job)] == [("Observation/1", "admin")]
