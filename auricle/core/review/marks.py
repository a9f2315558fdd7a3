"""The episodes and events of a recording as one list, each with an id and with what a reader made of it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import Urgency
from auricle.core.model.spans import Span
from auricle.core.review.edits import AF, KINDS, Edit
from auricle.errors import InputError

State = Literal["proposed", "accepted", "rejected", "changed", "added"]
_SHORTEST_S = 0.1
# A browser rounds the end of the recording.
_SLACK_S = 0.05
# AF on a strip this short is taken to fill it. In a longer recording the burden would be a guess.
_STRIP_S = 60.0


@dataclass(frozen=True, kw_only=True)
class Mark:
    """An episode of AF, an event, or a stretch of artefact."""

    id: str  # af-N or event-N, by its place in the machine's result; or added-N
    kind: str
    span: Span
    label: str | None = None
    urgency: Urgency | None = None  # as a reader stated it
    state: State = "proposed"
    proposed: "Mark | None" = None  # as the machine gave it, once a reader has touched it

    @property
    def stands(self) -> bool:
        return self.state != "rejected"

    @property
    def is_altered(self) -> bool:
        """Whether it is a reader's own, in kind, time, label or urgency."""
        if self.proposed is None:
            return self.state != "proposed"
        return replace(self, state="proposed", proposed=None) != self.proposed


def marks_of(machine: Analysis, edits: Iterable[Edit] = ()) -> list[Mark]:
    """Every mark after these edits, the rejected included, in order of time. Raises InputError for a bad edit."""
    episodes = machine.detection.episodes if machine.detection else ()
    proposed = [Mark(id=f"af-{i}", kind=AF, span=span) for i, span in enumerate(episodes)]
    proposed += [
        Mark(id=f"event-{i}", kind=event.kind, span=event.span, label=event.label)
        for i, event in enumerate(machine.events)
    ]
    marks = {mark.id: mark for mark in proposed}
    kinds = list(dict.fromkeys([*KINDS, *(mark.kind for mark in proposed)]))
    for edit in edits:
        if edit.kind is not None and edit.kind not in kinds:
            raise InputError(f"the kind is one of {', '.join(kinds)}, not {edit.kind!r}")
        if unknown := [mark_id for mark_id in edit.ids if mark_id not in marks]:
            raise InputError(f"this recording has no episode or event {unknown[0]!r}")
        for step in _concluding(edit, marks.values(), machine) if edit.answer else [edit]:
            if step.action == "add":
                new_id = f"added-{len(marks) - len(proposed)}"
                span = _span(step, Span(0, 0), machine)
                marks[new_id] = Mark(
                    id=new_id,
                    kind=step.kind or AF,
                    span=span,
                    label=step.label,
                    urgency=step.urgency,
                    state="added",
                )
            marks |= {mark_id: _changed(marks[mark_id], step, machine) for mark_id in step.ids}
    return sorted(marks.values(), key=lambda mark: (mark.span.start_s, mark.span.end_s))


def _concluding(edit: Edit, marks: Iterable[Mark], machine: Analysis) -> list[Edit]:
    """Make the episodes agree with an answer on AF. Events stay as they are."""
    episodes = tuple(mark.id for mark in marks if mark.kind == AF and mark.stands)
    if edit.answer != "af":
        return [Edit(action="reject", ids=episodes)] if episodes else []
    if episodes:
        return []
    if (machine.duration_s or 0) > _STRIP_S:
        raise InputError("mark the episodes of AF on the recording first, so that the burden is right")
    return [Edit(action="add", kind=AF, start_s=0, end_s=machine.duration_s or 0)]


def _changed(mark: Mark, edit: Edit, machine: Analysis) -> Mark:
    if mark.state == "proposed":
        mark = replace(mark, proposed=mark)
    if edit.action == "reject":
        return replace(mark, state="rejected")
    if edit.action == "relabel":
        mark = replace(mark, kind=edit.kind or mark.kind, label=edit.label, urgency=edit.urgency)
    if edit.action == "move":
        mark = replace(mark, span=_span(edit, mark.span, machine))
    return replace(
        mark, state="added" if mark.proposed is None else "changed" if mark.is_altered else "accepted"
    )


def _span(edit: Edit, before: Span, machine: Analysis) -> Span:
    duration_s = machine.duration_s or 0
    start_s = before.start_s if edit.start_s is None else edit.start_s
    end_s = before.end_s if edit.end_s is None else edit.end_s
    if not (0 <= start_s <= duration_s and 0 <= end_s <= duration_s + _SLACK_S):
        raise InputError(f"the start and the end must lie within the recording, from 0 to {duration_s:.1f} s")
    if min(end_s, duration_s) - start_s < _SHORTEST_S:
        raise InputError(f"the end must come at least {_SHORTEST_S:g} s after the start")
    return Span(start_s, min(end_s, duration_s))
