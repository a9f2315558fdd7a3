"""Editing and signing stored results, as a reader whose page is up to date."""

from auricle.core.review.edits import Edit
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.reviews import Reading
from auricle.service.reviews import editing, signatures

READER = User(name="test", full_name="Dr Test")


def sign(analysis_id, user=READER, **statement):
    """The statement has any of `answer`, `urgency`, `conclusion` and `reason`."""
    return _as_reader(signatures.sign, analysis_id, user, **statement)


def cancel(analysis_id, note="Wrong patient.", user=READER):
    return _as_reader(signatures.cancel, analysis_id, user, note=note)


def edit(analysis_id, *edits, user=READER):
    """Each edit is a dict of an Edit's fields."""
    return _as_reader(editing.edit, analysis_id, user, edits=[Edit(**each) for each in edits])


def undo(analysis_id, user=READER):
    return _as_reader(editing.undo, analysis_id, user)


def _as_reader(act, analysis_id, user, **arguments):
    with transaction() as session:
        reading = session.get(Reading, analysis_id)
        revision = reading.revision if reading else 0
        return act(session, session.get_one(StoredAnalysis, analysis_id), user, revision, **arguments)
