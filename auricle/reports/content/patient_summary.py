"""One page for the patient: what was found, whether to see a doctor or record again.

Each step below can only make the advice more pressing, so nothing reassures over a graver finding.
"""

from dataclasses import replace

from auricle.core.model.analysis import USUAL_RATE_BPM, Analysis, Category
from auricle.core.model.events import Urgency
from auricle.core.model.spans import total_s
from auricle.core.pipeline.follow_up import ADULT_YEARS
from auricle.reports.content import wording
from auricle.reports.content.clinical_report import identity
from auricle.reports.content.document import Document, Paragraph, Verdict, paragraph, section
from auricle.reports.content.header import ANONYMOUS, Header
from auricle.reports.content.wording import patient as plain
from auricle.reports.content.wording.events import by_kind, check_failed, has_flutter
from auricle.reports.content.wording.patient import Words

_MOST_KINDS = 3
_RATE_KINDS = {"bradycardia", "tachycardia"}
# From this share of ventricular beats, a doctor usually looks at the heart's function.
_FREQUENT_ECTOPY = 0.1


def patient_summary(analysis: Analysis, header: Header = ANONYMOUS) -> Document:
    """`analysis` is as signed, if it is: the summary then follows the clinician, and not the computer."""
    is_rejected, is_signed = wording.is_cancelled(analysis), analysis.is_final
    tone, words = _rejected(analysis) if is_rejected else _words(analysis, is_signed)
    conclusion = analysis.signature.conclusion if is_signed and analysis.signature else None
    if conclusion and words.doctor == plain.DOCTOR_IF_UNWELL:  # it may name what no finding does
        tone, words = "monitor", replace(words, doctor=plain.AS_WRITTEN)
    is_child = (age := analysis.patient.age_years) is not None and age < ADULT_YEARS
    found = _joined(plain.without_repeats(words.found), plain.FOR_ADULTS if is_child else "")
    if wording.under_pacing(analysis) and not is_rejected:
        tone, found = "inconclusive" if tone == "no-af" else tone, _joined(found, plain.PACED)
    if is_signed:
        found = _joined(plain.by_a_clinician(found), _overruled(analysis))
    pressing = analysis.urgency in plain.BY_URGENCY
    written = [Paragraph(f"“{conclusion}”"), Paragraph(plain.FOR_DOCTORS, "note")] if conclusion else []
    # Why a report was amended is written for colleagues, and may name someone else.
    signature = analysis.signature and replace(analysis.signature, reason=None)
    facts = identity(replace(analysis, signature=signature), header)
    return Document(
        title="Your heart rhythm recording",
        subject=header.subject or "",
        facts=[(label, value) for label, value in facts if label in ("Patient", "Recorded", "Status")],
        verdict=Verdict(tone, words.headline, ""),
        warnings=([plain.AMENDED] if signature and signature.earlier else [])
        + plain.unread_part(analysis.warnings),
        sections=[
            *section("What was found?", Paragraph(found)),
            *section("Should I see a doctor?", Paragraph(words.doctor, "strong" if pressing else "plain")),
            *section("What did the clinician write?", *written),
            *section(
                "What does my record add?", paragraph(None if is_rejected else _record(analysis, is_signed))
            ),
            *section("Should I record again?", Paragraph(words.again)),
            *section(
                "What is AF?", paragraph(None if pressing and analysis.status != "af" else plain.ABOUT_AF)
            ),
            *section("When is it an emergency?", Paragraph(plain.EMERGENCY, "warning")),
        ],
        footer=wording.disclaimer(analysis),
        layout="large-print",
    )


def _rejected(analysis: Analysis) -> tuple[Category, Words]:
    """The clinician may have disagreed about AF alone."""
    is_invalid = analysis.signature is not None and analysis.signature.verdict == "invalid"
    words = plain.NOT_VALID if is_invalid else plain.REJECTED
    if analysis.urgency not in plain.BY_URGENCY:
        return "inconclusive", words
    doctor = plain.SET_ASIDE_BUT_URGENT.format(when="now" if analysis.urgency == "critical" else "today")
    return "af-possible", replace(words, doctor=doctor)


def _overruled(analysis: Analysis) -> str:
    """The patient may have read the computer's result, or been told to get help."""
    if analysis.original is None:
        return ""
    if analysis.original.urgency in plain.BY_URGENCY and analysis.urgency not in plain.BY_URGENCY:
        return plain.NOT_URGENT
    return plain.CORRECTED if analysis.is_corrected else ""


def _words(analysis: Analysis, is_signed: bool) -> tuple[Category | Urgency, Words]:
    category, events = analysis.category, _events(analysis, is_signed)
    words = plain.BY_CATEGORY[category]
    if analysis.status == "af" and is_signed and analysis.has_waveform:
        category, words = "af-likely", plain.CONFIRMED_AF  # a clinician has seen it on the ECG
    elif analysis.status == "inconclusive" and is_signed:
        words = plain.UNDECIDED  # the signal may have been clear, and the rhythm not
    af = _joined(words.found, *_details(analysis))
    # Beside another finding, "this does not mean that something is wrong" would be false.
    af_beside = af if analysis.status == "af" else plain.AF_BESIDE[analysis.status]
    stated = analysis.signature.urgency if analysis.signature else None

    if (urgency := analysis.urgency) and urgency in plain.BY_URGENCY:
        rates = analysis.af_rates if analysis.af_is_urgent else None
        marked = plain.MARKED_URGENT if stated else ""
        found = _joined(marked, events, af_beside, _pace(rates.mean_bpm) if rates else "")
        words = replace(plain.BY_URGENCY[urgency], found=found)
        return urgency, replace(words, headline=plain.urgent_headline(urgency, is_signed))
    if has_flutter(analysis):
        found = _joined(events, plain.FLUTTER.found, plain.AF_BESIDE["af"] if analysis.status == "af" else "")
        category, words = "af-possible", replace(plain.FLUTTER, found=found)
        words = replace(words, headline=plain.CONFIRMED_FLUTTER) if is_signed else words
    elif analysis.status == "af":
        words = replace(words, found=_joined(af, events))
    elif any(event.kind != "paced" for event in analysis.events) or _has_frequent_ectopy(analysis):
        is_ventricular = any(event.kind == "ventricular-tachycardia" for event in analysis.events)
        doctor = plain.FEW_DAYS if is_ventricular else plain.TALK_OVER
        found = _joined(events, af if analysis.detection else af_beside)
        category, words = "monitor", Words(plain.OTHER_RHYTHM, found, doctor, words.again)
    else:
        words = replace(words, found=_joined(af, events))
        if category == "no-af" and analysis.advice:
            category, words = "monitor", replace(words, doctor=plain.TALK_OVER)
    if analysis.urgency is None and analysis.detection and category in ("no-af", "monitor") and not is_signed:
        doctor = plain.ASK_CLINIC if category == "no-af" else words.doctor
        category, words = "inconclusive", replace(words, headline=plain.NOT_ALL_CHECKED, doctor=doctor)
    words = replace(words, found=_joined(words.found, _limits(analysis, is_signed)))
    # A clinician who chose "routine" has seen the rate.
    return (category, words) if stated else _with_rate(category, words, analysis)


def _events(analysis: Analysis, is_signed: bool) -> str:
    groups = by_kind(analysis)
    found = [plain.plain_event(events) for events in groups[:_MOST_KINDS]]
    if len(groups) > _MOST_KINDS:
        found.append("other changes of rhythm")
    elif _has_frequent_ectopy(analysis):
        found.append("many extra beats")
    if not found:
        return ""
    said = f"The computer found {', and '.join(filter(None, [', '.join(found[:-1]), found[-1]]))}."
    if groups and groups[0][0].doubtful and not is_signed:
        return f"{said} A poor signal can look the same, and only a clinician can tell which it was."
    return said


def _has_frequent_ectopy(analysis: Analysis) -> bool:
    ectopy = analysis.ventricular_ectopy if analysis.detection else None
    # In a short strip, one or two extra beats are already a tenth of all.
    return ectopy is not None and ectopy.burden >= _FREQUENT_ECTOPY and ectopy.count > 2


def _limits(analysis: Analysis, is_signed: bool) -> str:
    if check_failed(analysis) and not is_signed:
        return "A technical fault stopped the check for other rhythm problems, which can be serious."
    if not analysis.detection:
        return ""
    if analysis.urgency is None and not is_signed:
        return "This recording was checked for AF only, and not for other rhythm problems."
    if not analysis.has_waveform and analysis.status != "af":
        return "It holds only the timing of your beats, so some rhythm problems cannot be seen in it."
    return ""


def _with_rate(category: Category, words: Words, analysis: Analysis) -> tuple[Category, Words]:
    """A steady fast or slow rhythm may be no event, and "no AF" alone would reassure."""
    rate_bpm = analysis.beats.mean_rate_bpm if analysis.detection and analysis.beats is not None else None
    if rate_bpm is None or USUAL_RATE_BPM[0] <= rate_bpm <= USUAL_RATE_BPM[1]:
        return category, words
    pace, kinds = (
        "slow" if rate_bpm < USUAL_RATE_BPM[0] else "fast",
        {event.kind for event in analysis.events},
    )
    is_explained = analysis.status != "af" and kinds <= _RATE_KINDS
    unless = f", unless {plain.EXPLAINED_BY[pace]} explains the {pace} heartbeat" if is_explained else ""
    return "monitor" if category == "no-af" else category, replace(
        words,
        headline=plain.OTHER_RHYTHM if category == "no-af" else words.headline,
        found=_joined(words.found, "" if kinds & _RATE_KINDS else _pace(rate_bpm)),
        doctor=f"Yes. Contact a doctor today{unless}. {plain.KEEP_MEDICINES}",
    )


def _pace(rate_bpm: float) -> str:
    pace = "slow" if rate_bpm < sum(USUAL_RATE_BPM) / 2 else "fast"
    return f"Your heartbeat was {pace}: about {rate_bpm:.0f} beats a minute."


def _record(analysis: Analysis, is_signed: bool) -> str:
    """What the chart, the stroke score and the advice come to for the patient."""
    if (chart := analysis.chart) is None:
        return ""
    said = (
        [plain.KNOWN_AF, *([plain.ANTICOAGULATED] if chart.anticoagulated else [])] if chart.known_af else []
    )
    for score in analysis.scores:
        if score.applies and score.name.startswith("cha2ds2"):
            said.append(f"Your stroke risk score ({score.title}) is {score.stated}.")
    codes = [advice.code for advice in analysis.advice]
    for asked in dict.fromkeys(plain.BY_ADVICE[code] for code in codes if code in plain.BY_ADVICE):
        is_certain = chart.known_af or is_signed
        said.append(wording.sentence(asked) if is_certain else f"If the result is confirmed, {asked}")
    if "monitor-longer" in codes and analysis.category != "monitor":
        said.append(plain.MONITOR_LONGER)
    return _joined(*said)


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _details(analysis: Analysis) -> list[str]:
    detection, beats = analysis.detection, analysis.beats
    if detection is None or beats is None:
        return []
    checked = wording.duration(beats.analysable_s)
    if not detection.episodes:
        brief = ["A few moments were uneven, but too short to count as AF."] if detection.brief_runs else []
        recorded = wording.duration(beats.duration_s)
        rest = "" if checked == recorded else f" of the {recorded} recorded; the rest was not clear enough"
        return [f"It checked {checked}{rest}.", *brief]
    # An episode has the length that the clinician's report gives it, with any lost signal.
    lasted, seen = map(wording.duration, (total_s(detection.episodes), detection.burden * beats.analysable_s))
    extent = f"{'all' if seen == checked else lasted} of the {checked} that were checked"
    if seen not in (checked, lasted):
        extent = f"{lasted} of the {wording.duration(beats.duration_s)} recorded, not all of which was clear"
    details = [f"The heartbeat was uneven for {extent}."]
    if not analysis.has_waveform:
        details.append("This recording holds only the timing of your beats, so an ECG is needed to be sure.")
    return details
