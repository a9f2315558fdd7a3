"""A patient's data as one zip file: what they sent, what they said, and the results that they may see."""

import json
import zipfile
from collections.abc import Sequence
from typing import IO, Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.reports.content.document import Document, Paragraph
from auricle.reports.render.html import to_html
from auricle.service.analyses import inputs
from auricle.service.db import blobs
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import BlobPart
from auricle.service.db.tables.patients import PatientAccount
from auricle.service.patients import entries, symptoms
from auricle.service.patients.entries import Entry

_ABOUT = """Your heart recordings

There is a folder for each recording.

  result.html   The result in plain words, if it is ready. It opens in any web browser.
  sent/         The file that you sent, unchanged, unless your clinic no longer keeps it.

data.json lists your details, your recordings, what you said about them and their results, for a computer to read.

A result can change after you download it. Your page always shows the latest.
Your clinic may hold more about you than your page shows. Ask the clinic for a copy of your whole record.
"""


def write(session: Session, account: PatientAccount, listed: Sequence[Entry], file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", _ABOUT)
        recordings = [
            _add(session, archive, entry, f"{number:03}-{entry.at:%Y-%m-%d}")
            for number, entry in enumerate(reversed(listed), 1)
        ]
        who = {name: getattr(account, name) for name in ("name", "record_number", "birth_date", "sex")}
        data = {"made_at": now().isoformat(), "patient": who, "recordings": recordings}
        archive.writestr("data.json", json.dumps(data, ensure_ascii=False, indent=2))


def _add(session: Session, archive: zipfile.ZipFile, entry: Entry, folder: str) -> dict[str, Any]:
    """Write the entry's files, and give its part of data.json."""
    summary, reported, sent = entries.copy_of(session, entry), entry.reported, None
    if summary:
        archive.writestr(f"{folder}/result.html", to_html(summary))
    if entry.job and (request := entry.job.request):
        given = inputs.as_input(request["input"])
        is_dropped = entry.row is not None and entry.row.signal_dropped_at is not None
        if not is_dropped and session.scalar(select(BlobPart.sha256).filter_by(sha256=given.sha256, part=0)):
            with archive.open(sent := f"{folder}/sent/{given.main}", "w") as copy:
                copy.writelines(blobs.parts(session, given.sha256))
    return {
        "folder": folder,
        "recorded": entry.recorded,
        "sent_at": reported and reported.sent_at.isoformat(),
        "file": sent,
        "symptoms": [symptoms.SYMPTOMS[code].plain for code in reported.codes] or None if reported else None,
        "note": reported and reported.note,
        "state": entry.state,
        "urgency": entry.urgency,
        "signed": entry.is_signed if summary else None,
        "result": summary and _as_data(summary),
    }


def _as_data(summary: Document) -> dict[str, Any]:
    answers = {
        section.title: " ".join(block.text for block in section.blocks if isinstance(block, Paragraph))
        for section in summary.sections
    }
    return {
        "headline": " ".join(verdict.headline for verdict in summary.verdicts),
        "warnings": list(summary.warnings),
        **dict(summary.facts),
        **answers,
    }
