"""What the patient's views share."""

from datetime import datetime
from typing import Any

from flask import g, make_response, render_template
from werkzeug.wrappers import Response

from auricle.config.environment import time_zone
from auricle.config.patient_page import PatientPagePolicy
from auricle.reports.content.clock import day_name, when
from auricle.reports.content.wording import patient as plain
from auricle.service.patients import entries, symptoms
from auricle.service.patients.entries import Entry
from auricle.web.database import db
from auricle.web.portal import access

# The heading of a recording that has no result to show.
_STATES = {
    "checking": "The computer is checking your recording",
    "late": "Your recording has not been checked yet",
    "failed": "Your recording could not be checked",
    "waiting": "Waiting for a clinician to read it",
    "withheld": "Ask your clinic for this result",
    "withdrawn": "This result was taken back",
}


def my_entries() -> list[Entry]:
    if "entries" not in g:
        g.entries = entries.entries_of(db(), access.me())
    found: list[Entry] = g.entries
    return found


def page(template: str, status: int = 200, /, **context: Any) -> Response:
    """Whichever page a patient opens, it begins with the gravest reason that they have to seek help."""
    listed = my_entries() if g.get("patient") else []
    pressing = [entry for entry in listed if entry.urgency and not entry.is_old]
    warnings = {
        "pressing": min(pressing, key=lambda entry: entry.urgency != "critical", default=None),
        "alarm": next((entry for entry in listed if entry.has_new_alarm), None),
    }
    return _rendered(template, status, **warnings | context)


def message_page(status: int, heading: str, message: str) -> Response:
    """It needs no database."""
    return _rendered("message", status, heading=heading, message=message)


def _rendered(template: str, status: int, /, **context: Any) -> Response:
    rules = g.get("patient_rules") or PatientPagePolicy()
    shared = {"rules": rules, "plain": plain, "symptoms": symptoms.SYMPTOMS, "day_and_time": _day_and_time}
    content = render_template(f"portal/{template}.html", states=_STATES, **shared, **context)
    return make_response(content, status)


def _day_and_time(moment: datetime) -> str:
    """Such as "3 Mar 2026, 14:05 CET"."""
    local = moment.astimezone(time_zone())
    return f"{day_name(local)} {local.year}, {when(local).partition(' ')[2]}"
