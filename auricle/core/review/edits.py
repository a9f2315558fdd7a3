"""What a reader can do to the episodes and events of a recording."""

from dataclasses import dataclass
from typing import Literal

from auricle.core.model.events import STANDARD_KINDS, Urgency
from auricle.errors import InputError

AF = "af"
ARTEFACT = "artefact"  # a stretch that cannot be read, and so counts in no figure
OTHER = "other"  # named by its label
KINDS = (AF, *STANDARD_KINDS, OTHER, ARTEFACT)
MAX_LABEL = 60

Action = Literal["accept", "reject", "relabel", "move", "add", "conclude"]
AfAnswer = Literal["af", "no-af", "inconclusive"]
# For each action, the fields that it needs and those that it may have.
_FIELDS: dict[Action, tuple[set[str], set[str]]] = {
    "accept": ({"ids"}, set()),
    "reject": ({"ids"}, set()),
    "relabel": ({"ids", "kind"}, {"label", "urgency"}),
    "move": ({"ids"}, {"start_s", "end_s"}),
    "add": ({"kind", "start_s", "end_s"}, {"label", "urgency"}),
    "conclude": ({"answer"}, set()),
}


@dataclass(frozen=True, kw_only=True)
class Edit:
    """One change. It is stored: only add fields, with defaults."""

    action: Action
    ids: tuple[str, ...] = ()  # of marks
    kind: str | None = None
    label: str | None = None  # a finer reading, such as "complete AV block"
    urgency: Urgency | None = None  # of an event; None leaves it to the policy's thresholds
    start_s: float | None = None
    end_s: float | None = None
    answer: AfAnswer | None = None  # on the recording as a whole

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", " ".join((self.label or "").split()) or None)
        needed, allowed = _FIELDS[self.action]
        given = {name for name, value in vars(self).items() if value not in (None, ())} - {"action"}
        if missing := needed - given:
            raise InputError(f"to {self.action}, give {' and '.join(sorted(missing))}")
        if extra := given - needed - allowed:
            raise InputError(f"{self.action} takes no {' or '.join(sorted(extra))}")
        if self.action == "move" and (len(self.ids) > 1 or given == {"ids"}):
            raise InputError("to move, give one episode or event, and its new start or end")
        if self.kind == OTHER and not self.label:
            raise InputError("say what the other rhythm is, in its label")
        if self.kind in (AF, ARTEFACT) and (self.label or self.urgency):
            raise InputError("only an event takes a label or an urgency")
        if self.label and (len(self.label) > MAX_LABEL or not self.label.isprintable()):
            raise InputError(f"a label takes at most {MAX_LABEL} printable characters")
