"""Who a result is about: the name, record number and birth date, and finding them as people type them."""

import re
import unicodedata
from contextlib import suppress
from datetime import date

from sqlalchemy import ColumnElement, and_, or_, select, true, update
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.fhir.meta import is_restricted
from auricle.fhir.read.fetching import Fetched
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis

_Row = StoredAnalysis
_MAX_WORDS = 10
_OLDEST_YEARS = 130
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH = "|".join(sorted({name[:length] for name in _MONTHS for length in (3, 4, 9)}, key=len, reverse=True))
_DAY = r"(\d{1,2})(?:st|nd|rd|th)?"
_DATE = re.compile(
    r"(?<!\S)(?:"
    r"(\d{1,4})(?:[-/]|\.? |\.)(\d{1,2})(?:[-/]|\.? |\.)(\d{1,4})\.?"
    rf"|{_DAY}\.?[-/ ]?({_MONTH})[.,]?[-/ ]?(\d{{4}}|\d\d)"
    rf"|({_MONTH})\.? {_DAY} (\d{{4}}|\d\d)"
    r"|(\d{8}|\d{6})"
    r")(?!\S)",
    re.ASCII,
)
# What people copy along with the value.
_CAPTIONS = re.compile(r"(?<!\S)(?:mrn|dob)(?::|(?= \S))|(?<!\S)#")


def searchable(text: str) -> str:
    """Without case or accents. Done here, as SQLite folds only ASCII."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def search_text(row: StoredAnalysis) -> str:
    number = row.record_number or ""
    return searchable(
        " ".join(filter(None, (row.patient_name, row.patient, row.source, number, _bare(number))))
    )


def matches(typed: str) -> ColumnElement[bool]:
    """Every word must be found. A date in any common form is a birth date, unless it is found as a word."""
    text = " ".join(_CAPTIONS.sub(" ", searchable(typed[:200]).replace(",", " ")).split())
    if (found := _DATE.search(text)) and (days := _days(found)):
        born = or_(
            _Row.birth_date.in_(days), _has_words(found[0]) if " " not in found[0] else _has(_bare(found[0]))
        )
        return and_(born, _has_words(text[: found.start()] + text[found.end() :]))
    return _has_words(text)


def given_birth_date(text: str | None) -> str | None:
    """Check a birth date that was given by hand. Only the ISO form, as 03/04 can be read two ways."""
    if not (text := (text or "").strip()):
        return None
    born = None
    if re.fullmatch(r"\d{4}(-\d\d){0,2}", text, re.ASCII):
        with suppress(ValueError):
            born = date.fromisoformat(f"{text}-01-01"[:10])
    if born is None:
        raise InputError(f"birth_date: {text[:40]!r} is not a date such as 1950-03-24")
    if not -1 <= (now().date() - born).days <= _OLDEST_YEARS * 366:  # it is tomorrow somewhere
        raise InputError(f"birth_date: no living patient was born on {text}")
    return text


def follow(session: Session, server: str, fetched: Fetched) -> None:
    """Give stored results the identity that their patient has now, and the restriction that their ECG has."""
    source = fetched.source
    update_patient(session, server, source.patient, fetched.record_number, fetched.birth_date)
    of_ecg = update(_Row).filter_by(server=server, reference=source.reference)
    if is_restricted(source.labels):
        session.execute(of_ecg.values(restricted=True))
    else:
        is_same = _Row.fhir_source["sha256"].as_string() == source.sha256
        session.execute(
            of_ecg.where(or_(_Row.input_sha256 == source.sha256, is_same)).values(restricted=False)
        )


def update_patient(
    session: Session, server: str, patient: str | None, record_number: str | None, birth_date: str | None
) -> None:
    for row in session.scalars(select(_Row).filter_by(server=server, patient=patient)):
        # A server may hide an element from one read, which is no reason to forget it.
        row.record_number, row.birth_date = record_number or row.record_number, birth_date or row.birth_date
        row.search_text = search_text(row)


def _has_words(text: str) -> ColumnElement[bool]:
    return and_(true(), *map(_has_word, text.split()[:_MAX_WORDS]))


def _has_word(word: str) -> ColumnElement[bool]:
    ways = [_has(word)]
    if any(c.isdigit() for c in word):
        ways.append(_has(_bare(word)))
    if re.fullmatch(r"\d{4}(-\d\d)?", word):
        ways.append(_Row.birth_date.startswith(word))
    return or_(*ways)


def _has(text: str) -> ColumnElement[bool]:
    return _Row.search_text.contains(text, autoescape=True)


def _bare(number: str) -> str:
    """A record number without the spaces and dashes that group its digits, which everyone places differently."""
    return re.sub(r"[\s./-]", "", number)


def _days(found: re.Match[str]) -> list[str]:
    """Each day that the text could mean: the day may come before the month or after it, in either century."""
    parts = [part for part in found.groups() if part]
    if len(parts) == 1:
        digits = parts[0]
        orders = [(digits[:-4], digits[-4:-2], digits[-2:])]
        orders += [(digits[4:], digits[2:4], digits[:2]), (digits[4:], digits[:2], digits[2:4])]
    elif len(parts[0]) == 4 and parts[0].isdigit():
        orders = [(parts[0], parts[1], parts[2])]
    else:
        orders = [(parts[2], parts[1], parts[0]), (parts[2], parts[0], parts[1])]
    days = []
    for year, month, day in orders:
        number = next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(month)), month)
        for century in ("19", "20") if len(year) == 2 else ("",):
            with suppress(ValueError):
                days.append(date(int(century + year), int(number), int(day)).isoformat())
    return days
