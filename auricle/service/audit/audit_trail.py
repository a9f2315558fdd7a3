"""The audit trail: each entry's hash covers the one before it, so a change anywhere shows."""

import getpass
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import event, insert, select, update
from sqlalchemy.orm import Session, SessionTransaction

from auricle import progress
from auricle.errors import InputError
from auricle.service.db.column_types import now, storable
from auricle.service.db.tables.audit import AuditEntry, AuditHead

SERVICE = "auricle"  # the actor of what no person asked for
# What a hash covers, in this order. Stored chains depend on it.
_HASHED = ("number", "at", "action", "actor", "server", "patient", "job_id", "analysis_id", "details")
_PENDING = "audit entries"
_MAX_PROBLEMS = 20


@dataclass(frozen=True)
class Head:
    number: int
    hash: str

    def __str__(self) -> str:
        return f"{self.number}:{self.hash}"

    @classmethod
    def parse(cls, text: str) -> "Head":
        """Spaces are ignored, since a PDF wraps the hash."""
        if not (found := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", "".join(text.lower().split()))):
            raise InputError("head: give a number, a colon and a hash, as a report prints it")
        return cls(int(found[1]), found[2])


@dataclass(frozen=True)
class Verification:
    entries: int
    head: Head
    problems: tuple[str, ...]  # none when the trail is intact


def command_actor() -> str:
    """Who is at the command line."""
    try:
        return f"cli:{getpass.getuser()}"
    except (KeyError, OSError):  # a container's user may have no name
        return "cli"


def append(
    session: Session,
    action: str,
    actor: str,
    *,
    server: str | None = None,
    patient: str | None = None,
    job_id: int | None = None,
    analysis_id: int | None = None,
    **details: Any,
) -> None:
    """The entry joins the chain when the session commits, and so stands or falls with what it records."""
    session.connection()  # begins a transaction, so that a rollback discards the entry
    texts = {"action": action, "actor": actor, "server": server, "patient": patient}
    entry = {
        **{name: text and storable(text) for name, text in texts.items()},
        "job_id": job_id,
        "analysis_id": analysis_id,
        "details": json.loads(json.dumps(details, default=str), parse_constant=str),
    }
    session.info.setdefault(_PENDING, []).append(entry)


def head(session: Session) -> Head:
    return Head(*session.execute(select(AuditHead.number, AuditHead.hash)).first() or (0, ""))


def verify(session: Session, known: Head | None = None) -> Verification:
    """`known` is a head noted earlier, outside the database. Only that shows a chain cut short or made anew."""
    end, last, count = head(session), Head(0, ""), 0
    problems: list[str] = []
    in_order = select(AuditEntry.__table__).order_by(AuditEntry.number).execution_options(yield_per=2000)
    for row in progress.counted(session.execute(in_order).mappings(), end.number, "row"):
        this = Head(row["number"], row["hash"])
        if this.number != last.number + 1:
            problems.append(_missing(last.number + 1, this.number - 1))
        elif this.hash != _hash(dict(row), last.hash):
            problems.append(f"entry {this.number} was altered")
        for name, expected in (("the stored head", end), ("the head that was given", known)):
            if expected and expected.number == this.number and expected != this:
                problems.append(f"entry {this.number} does not match {name}")
        last, count = this, count + 1
    if (expected_number := max(end.number, known.number if known else 0)) > last.number:
        problems.append(_missing(last.number + 1, expected_number))
    # Read again, since others may have appended meanwhile.
    elif last.number > head(session).number:
        problems.append(f"entry {last.number} lies past the stored head")
    if len(problems) > _MAX_PROBLEMS:
        problems[_MAX_PROBLEMS:] = [f"and {len(problems) - _MAX_PROBLEMS} more problems"]
    return Verification(count, last, tuple(problems))


def _missing(first: int, last: int) -> str:
    return f"entry {first} is missing" if first == last else f"entries {first} to {last} are missing"


def _hash(entry: Mapping[str, Any], previous: str) -> str:
    values = {**entry, "at": entry["at"].isoformat(timespec="microseconds")}
    content = json.dumps([previous, *(values[name] for name in _HASHED)], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()


@event.listens_for(Session, "before_commit")
def _extend_chain(session: Session) -> None:
    if session.in_nested_transaction() or not (entries := session.info.pop(_PENDING, None)):
        return
    # The head is always the last lock taken, so it is held briefly and is in no deadlock.
    session.flush()
    connection = session.connection()
    advance = update(AuditHead).values(number=AuditHead.number + len(entries))
    end, digest = connection.execute(advance.returning(AuditHead.number, AuditHead.hash)).one()
    for number, entry in enumerate(entries, end - len(entries) + 1):
        entry.update(number=number, at=now())
        entry["hash"] = digest = _hash(entry, digest)
    connection.execute(insert(AuditEntry), entries)
    connection.execute(update(AuditHead).values(hash=digest))


@event.listens_for(Session, "after_transaction_end")
def _discard(session: Session, ended: SessionTransaction) -> None:
    if ended.parent is None:
        session.info.pop(_PENDING, None)
