"""The sentences of the patient's summary, in plain words."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from auricle.core.model.analysis import Category
from auricle.core.model.events import Event
from auricle.reports.content.wording.events import reading
from auricle.reports.content.wording.quantities import count, duration, mid_sentence


@dataclass(frozen=True)
class Words:
    headline: str
    found: str
    doctor: str
    again: str


_SEEN = "The computer found an uneven heartbeat"
_NOT_SEEN = (
    "The computer did not find AF in this recording. AF can come and go, so one recording cannot rule it out."
)
SYMPTOMS = "a racing or uneven heartbeat, dizziness, or unusual tiredness or breathlessness"
DOCTOR_IF_UNWELL = f"Not because of this result. Do see a doctor if you have {SYMPTOMS}."
_UNKNOWN = "This does not mean that something is wrong, and it does not mean that all is well."
_DOCTOR_IF_UNKNOWN = f"Yes, if you have {SYMPTOMS}, or if the next recording gives no answer either."
TALK_OVER = f"Yes, at an ordinary appointment, to talk about this result. Go sooner if you have {SYMPTOMS}."
KEEP_MEDICINES = "Take this page with you. Do not start or stop any medicine on your own."
EXPLAINED_BY = {"fast": "exercise", "slow": "sleep or hard training"}

BY_CATEGORY: dict[Category, Words] = {
    "af-likely": Words(
        "Your recording shows signs of atrial fibrillation (AF)",
        f"{_SEEN} that looks like AF.",
        f"Yes. Contact your doctor within the next few days, even if you feel well. {KEEP_MEDICINES}",
        "Do not wait for another recording before you contact your doctor, who may ask for one.",
    ),
    "af-possible": Words(
        "Your recording may show atrial fibrillation (AF)",
        f"{_SEEN} that could be AF. It could also be a false alarm, caused by extra beats or by movement.",
        f"Yes. Contact your doctor within the next few days to have it checked. {KEEP_MEDICINES}",
        "Yes, if you can: a second recording will help your doctor. But contact your doctor first.",
    ),
    "monitor": Words(
        "No atrial fibrillation (AF) was seen, but a longer recording may help",
        f"{_NOT_SEEN} Your heartbeat is in some ways like that of people who have AF at other times. "
        "This is not a diagnosis.",
        TALK_OVER,
        "Ask your doctor whether you should record for longer.",
    ),
    "no-af": Words(
        "No atrial fibrillation (AF) was seen",
        _NOT_SEEN,
        DOCTOR_IF_UNWELL,
        "Only if your doctor asks you to, or if you get symptoms. The best time is while you feel them.",
    ),
    "inconclusive": Words(
        "This recording gave no answer",
        f"The recording was too short or not clear enough to judge. {_UNKNOWN}",
        _DOCTOR_IF_UNKNOWN,
        "Yes. Sit still, rest your arms, keep good contact with the skin, and record for 30 seconds or more.",
    ),
    "error": Words(
        "This recording could not be checked",
        f"A technical fault stopped the check. {_UNKNOWN}",
        _DOCTOR_IF_UNKNOWN,
        "Ask your clinic whether it can use this recording, or needs a new one.",
    ),
}
REJECTED = Words(
    "A clinician did not agree with the computer's result",
    "A clinician looked at your recording and set the computer's result aside, so it is not given here.",
    f"Ask your clinic what the clinician found. Get in touch soon if you have {SYMPTOMS}.",
    "Ask your clinic whether it needs a new recording.",
)
NOT_VALID = Words(
    "A clinician could not use this recording",
    "A clinician looked at this recording and found that it cannot give a result for you. "
    f"Do not rely on any result that you saw for it before. {_UNKNOWN}",
    f"Ask your clinic what to do next. Get in touch soon if you have {SYMPTOMS}.",
    REJECTED.again,
)
UNDECIDED = replace(
    NOT_VALID,
    headline=BY_CATEGORY["inconclusive"].headline,
    found=f"A clinician could not tell from this recording whether you have AF. {_UNKNOWN}",
)
AMENDED = "A clinician has changed this result. It takes the place of the one that you may have seen before."
CORRECTED = "This is not the same as the computer's first result. Go by this one."
NOT_URGENT = "The computer had marked this recording as urgent, but the clinician found that it is not."
MARKED_URGENT = "The clinician marked this recording as urgent."
AS_WRITTEN = f"Go by what the clinician wrote below. Do see a doctor if you have {SYMPTOMS}."
FOR_DOCTORS = "These words were written for other doctors. Ask your clinic to explain any that are not clear."
IF_ALARMING = (
    "This can be serious even if it has passed, and whatever your recording shows. "
    "Call the emergency number unless a doctor has seen you since. Do not drive yourself."
)
IF_UNWELL = (
    "Contact your doctor about that, whatever this recording shows. Do so today if it goes on or gets worse."
)
MAY_BE_ANOTHERS = (
    "This file gives another age or sex than your clinic has for you. "
    "If it is someone else's recording, tell your clinic, and do not take its result as yours."
)
_ONE_OF_SEVERAL = (
    "The file holds more than one recording, and only one was checked. "
    "Each of the others needs a file of its own."
)
ABOUT_AF = (
    "Atrial fibrillation (AF) is a common uneven heart rhythm. It raises the risk of a stroke, and treatment "
    "lowers that risk. This check cannot rule out other heart problems."
)
EMERGENCY = (
    "Call the emergency number at once, whatever this page says, if you have chest pain, severe "
    "breathlessness or fainting, or signs of a stroke: a drooping face, a weak arm or slurred speech."
)
PACED = "A pacemaker can hide AF from this check. Your pacemaker clinic can look for it."
FOR_ADULTS = "This check was made for adults, and may be wrong for a child: show this page to a doctor."

_NOT_YET = "Not before you have spoken to a doctor."
BY_URGENCY = {
    "critical": Words(
        "Your recording may show a dangerous heart rhythm: get medical help now",
        "",
        "Yes, now, even if you feel well. Call your doctor or clinic. If you cannot speak to someone at once, "
        f"call the emergency number. Do not drive yourself. {KEEP_MEDICINES}",
        _NOT_YET,
    ),
    "urgent": Words(
        "Your recording may show a heart rhythm problem: contact a doctor today",
        "",
        "Yes, today, even if you feel well. If your doctor is closed, call an out-of-hours service. "
        f"Ask whether you may drive. {KEEP_MEDICINES}",
        _NOT_YET,
    ),
}
CONFIRMED_AF = replace(
    BY_CATEGORY["af-likely"],
    headline="Your recording shows atrial fibrillation (AF)",
    found=f"{_SEEN}, and it is AF.",
)
CONFIRMED_FLUTTER = "Your recording shows atrial flutter"
FLUTTER = Words(
    "Your recording shows signs of atrial flutter",
    "Like AF, flutter raises the risk of a stroke.",
    BY_CATEGORY["af-likely"].doctor,
    BY_CATEGORY["af-likely"].again,
)
OTHER_RHYTHM = "Your recording shows a heart rhythm to talk over with your doctor"
FEW_DAYS = f"Yes. Contact your doctor within the next few days, or today if you have {SYMPTOMS}."
NOT_ALL_CHECKED = "Your recording was not checked for all heart rhythm problems"
ASK_CLINIC = (
    f"Ask your clinic whether a clinician has read this recording. See a doctor if you have {SYMPTOMS}."
)
SET_ASIDE_BUT_URGENT = (
    "The computer had also marked this recording as urgent. Unless your clinic has told you that all of it "
    "was a false alarm, contact it {when}."
)
# What the answer on AF comes to when something else matters more.
AF_BESIDE = {
    "af": "It also found an uneven heartbeat that could be AF.",
    "no-af": "It did not find atrial fibrillation (AF), which is a different problem.",
    "inconclusive": "It could not tell whether there is atrial fibrillation (AF).",
    "error": "It could not check for atrial fibrillation (AF).",
}

KNOWN_AF = "Your medical record already lists AF or flutter."
ANTICOAGULATED = "It lists a medicine against blood clots: keep taking it as prescribed."
_ASK_ABOUT_STROKE = "ask your doctor whether you need a medicine that prevents strokes."
# An adviser writes for clinicians, so each code that a patient can act on has words of its own.
BY_ADVICE = {
    "consider-anticoagulation": _ASK_ABOUT_STROKE,
    "check-anticoagulation": _ASK_ABOUT_STROKE,
    "complete-stroke-risk": _ASK_ABOUT_STROKE,
    "review-valve-disease": _ASK_ABOUT_STROKE,
    "review-rate-control": "ask your doctor whether your heart rate is too fast.",
    "check-anticoagulant-choice": "ask your doctor soon whether your blood thinner suits your heart valve.",
}
MONITOR_LONGER = "Your medical record gives a reason to look for AF for longer: ask your doctor about that."

_RHYTHMS = {
    "ventricular-fibrillation": "a very fast, chaotic rhythm from the lower chambers of the heart",
    "ventricular-tachycardia": "a run of fast beats from the lower chambers of the heart",
    "av-block": "signs that some of the heart's signals do not reach its lower chambers (heart block)",
    "bradycardia": "a slow heartbeat",
    "tachycardia": "a fast heartbeat",
    "flutter": "a fast, regular rhythm in the upper chambers of the heart (atrial flutter)",
    "bigeminy": "an extra beat after each normal one",
    "paced": "beats that seem to come from a pacemaker",
}


def plain_event(events: list[Event]) -> str:
    """Describe the events of one kind by the first, which is the worst."""
    worst = events[0]
    if worst.kind == "pause":
        length = count(round(max(event.duration_s for event in events)), "second")
        if len(events) > 1:
            return f"{len(events):,} pauses in your heartbeat (the longest of about {length})"
        return f"a pause of about {length} in your heartbeat"
    said = _RHYTHMS.get(worst.kind) or f"a rhythm that doctors call “{mid_sentence(reading(worst))}”"
    if worst.kind in ("bradycardia", "tachycardia") and worst.rate_bpm:
        return f"{said} (about {worst.rate_bpm:.0f} beats a minute for {duration(worst.duration_s)})"
    return said


def unread_part(warnings: Iterable[str]) -> list[str]:
    """From the reader's warnings. The patient may take the result to hold for all that is in their file."""
    is_partial = any(
        re.search(r"[Oo]nly (the newest|the longest|one sheet) was read", each) for each in warnings
    )
    return [_ONE_OF_SEVERAL] if is_partial else []


def urgent_headline(urgency: str, is_signed: bool) -> str:
    headline = BY_URGENCY[urgency].headline
    return headline.replace("may show", "shows") if is_signed else headline


def by_a_clinician(found: str) -> str:
    """What was found, once a clinician has signed it as their own."""
    found = found.replace("The computer", "The clinician")
    return re.sub(r"\bIt (?=also found|did not find|could not (tell|check)|checked)", "They ", found)


def without_repeats(found: str) -> str:
    return found.replace(". The computer found", ". It also found")
