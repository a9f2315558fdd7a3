import re

import pytest

from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.reviews import Review
from tests.support import reviews
from tests.support.analyses import event, holter, with_events
from tests.support.console import MARKUP, SIGNER, fields_of, store, text_of
from tests.support.service import rows

AF, PAGE = holter(hours=1, episodes=3), "/analyses/1"


@pytest.fixture
def send(clinician):
    store(AF, reference="Observation/1", patient="Patient/1")
    headers = {"X-CSRFToken": fields_of(clinician.get("/login"))["csrf_token"]}
    return lambda what, **body: clinician.client.post(f"{PAGE}/{what}", json=body, headers=headers)


def chosen(page):
    """The answer on AF and the urgency that the form would send."""
    return re.findall(r'value="([\w-]*)" selected', page.text.partition('id="signing"')[2])[:2]


def test_edits_are_undone_and_done_again(send):
    edits = [{"action": "reject", "ids": ["af-0", "af-1", "af-2"]}]
    edits += [{"action": "add", "kind": "pause", "start_s": 5, "end_s": 12}]
    assert send("edits", revision=0, edits=edits).json == {"revision": 1, "ids": ["added-0"]}
    assert send("undo", revision=0).status_code == 409
    for revision, (step, status) in enumerate([("undo", "af"), ("redo", "no-af")], 1):
        assert send(step, revision=revision).status_code == 200
        assert rows(StoredAnalysis)[0].status == status
    for bad, cause in [({"action": "melt"}, "action"), ({"action": "reject", "ids": ["x"]}, "no episode")]:
        refused = send("edits", revision=3, edits=[bad])
        assert refused.status_code == 400 and cause in refused.json["error"]


def test_a_reader_whose_page_is_old_signs_nothing_and_keeps_their_words(clinician, send):
    reviews.edit(1, {"action": "reject", "ids": ("af-0",)})
    refused = clinician.post(PAGE, action="sign", revision=0, answer="no-af", conclusion="My own words")
    assert "changed by Dr Test" in text_of(refused) and "My own words" in refused.text
    assert not rows(Review) and chosen(refused)[0] != "no-af", "a second press must not undo the edit"


def test_the_form_offers_neither_doubtful_af_nor_an_outdated_urgency(clinician):
    store(holter(hours=1, episodes=3, ratio=3))
    pause = {"action": "add", "kind": "pause", "start_s": 5, "end_s": 15}
    reviews.edit(1, pause)
    assert chosen(clinician.get(PAGE)) == ["", ""]
    reviews.sign(1, answer="af", urgency="routine", conclusion="A known pause")
    assert chosen(clinician.get(PAGE)) == ["af", "routine"]
    reviews.edit(1, pause | {"kind": "ventricular-fibrillation", "end_s": 50})
    assert chosen(clinician.get(PAGE)) == ["af", ""]


def test_every_version_is_kept_and_words_stay_text(clinician, send):
    assert (
        clinician.post(PAGE, action="sign", revision=0, answer="no-af", conclusion=MARKUP).status_code == 303
    )
    clinician.post(PAGE, action="sign", revision=1, conclusion="Second thoughts", reason="Misread")
    page = clinician.get(PAGE)
    assert MARKUP not in page.text
    assert all(
        said in text_of(page) for said in (MARKUP, SIGNER, "Second thoughts", "Amended because: Misread")
    )
    first = text_of(clinician.get(f"{PAGE}/version-1.html"))
    assert "no longer stands" in first and MARKUP in first and "Second thoughts" not in first
    assert clinician.get(f"{PAGE}/version-3.html").status_code == 404


@pytest.mark.parametrize(("patient", "is_told"), [("Patient/1", True), ("Patient/2", False)])
def test_the_page_of_a_changed_ecg_says_what_was_signed_before(clinician, send, patient, is_told):
    reviews.sign(1, conclusion="Three bouts of AF")
    with transaction() as session:
        session.get_one(StoredAnalysis, 1).state = "superseded"
    later = store(AF, "b", reference="Observation/1", patient=patient)
    said = text_of(clinician.get(f"/analyses/{later}"))
    assert ("changed since Dr Test signed" in said) == ("Three bouts of AF" in said) == is_told


def test_only_a_signature_ends_a_critical_alert(clinician):
    store(with_events(AF, event()))
    reviews.edit(1, {"action": "reject", "ids": ("event-0",)})
    assert "Critical Pause of 7.2 s" in text_of(clinician.get("/worklist"))
    assert "Critical: pause of 7.2 s" in text_of(clinician.get(f"{PAGE}/report.html"))
    assert "stays critical for everyone else until you sign" in text_of(clinician.get(PAGE))
    reviews.sign(1, answer="af")
    assert "Critical: open" not in text_of(clinician.get("/worklist"))


def test_the_first_screen_says_whose_findings_it_shows(clinician, send):
    def first_screen():
        return text_of(clinician.get(PAGE).text.partition('id="reading"')[0])

    assert "Preliminary" in first_screen()
    reviews.sign(1, conclusion="Three bouts of AF")
    assert all(said in first_screen() for said in ("Final", "Signed by Dr Test", "“Three bouts of AF”"))
    reviews.edit(1, {"action": "reject", "ids": ("af-0",)})
    assert all(said in first_screen() for said in ("Edited, not signed", "“Three bouts of AF”"))
