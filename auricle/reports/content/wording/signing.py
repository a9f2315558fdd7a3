"""What a report says of its signature, and of the machine's result that the signature replaced."""

from auricle.core.model.analysis import Analysis
from auricle.reports.content.clock import when

NOT_A_DEVICE = "Auricle is not a certified medical device, and not a real-time monitor."
DISCLAIMER = f"{NOT_A_DEVICE} A clinician must review this automated result."


def is_cancelled(analysis: Analysis) -> bool:
    return analysis.signature is not None and not analysis.signature.is_final


def disclaimer(analysis: Analysis) -> str:
    return NOT_A_DEVICE if analysis.signature else DISCLAIMER


def warnings(analysis: Analysis) -> list[str]:
    """A signed report has been read, and so no warning asks for that."""
    asked = " Have a clinician read this recording." if analysis.signature else ""
    return [warning.removesuffix(asked) for warning in analysis.warnings]


def report_status(analysis: Analysis) -> str:
    if (signature := analysis.signature) is None:
        return "Preliminary"
    if not signature.is_final:
        return "Cancelled"
    if signature.earlier:
        return "Amended"
    return "Final, corrected" if signature.verdict == "corrected" else "Final"


def signature_line(analysis: Analysis) -> str:
    """Who signed the report and when, and what it corrects or replaces."""
    if (signature := analysis.signature) is None:
        if analysis.is_corrected:
            return "Preliminary: edited by a reader, and not yet signed."
        return "Preliminary: not yet reviewed by a clinician."
    by = f"by {signature.clinician} on {when(signature.at)}."
    if not signature.is_final:
        said = [f"Cancelled {by}"]
    elif signature.earlier:
        said = [f"Amended report, version {signature.version}, signed {by}"]
    else:
        said = [f"Final report, signed {by}"]
    if earlier := signature.earlier:
        verb = "signed" if earlier.is_final else "cancelled"
        said.append(f"It replaces the version {verb} by {earlier.clinician} on {when(earlier.at)}.")
    if signature.reason and signature.reason != signature.note:
        said.append(f"Reason: {closed(signature.reason)}")
    if signature.verdict == "corrected":
        said.append("The clinician corrected the automated result.")
    return " ".join(said)


def own_words(analysis: Analysis) -> str | None:
    """The clinician's conclusion as they wrote it, or their remark from before there were conclusions."""
    if (signature := analysis.signature) is None or not signature.is_final:
        return None
    return "\n".join(text.strip() for text in (signature.conclusion, signature.note) if text).strip() or None


def cancellation(analysis: Analysis) -> tuple[str, str]:
    """The headline and text of a cancelled report, which states no finding."""
    signature = analysis.signature
    assert signature
    why = (
        "the recording is not valid" if signature.verdict == "invalid" else "a clinician rejected the result"
    )
    note = f"The clinician's reason: {closed(signature.note)} " if signature.note else ""
    return f"Cancelled: {why}", f"{note}Do not rely on any earlier version of this report."


def closed(text: str) -> str:
    """Somebody's own words on one line, with full stops so that nothing runs on into what follows."""
    lines = filter(None, (" ".join(line.split()) for line in text.splitlines()))
    return " ".join(line if line[-1] in ".!?…:;,。؟।" else f"{line}." for line in lines)
