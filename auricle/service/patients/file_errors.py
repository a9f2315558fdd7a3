"""Why a file cannot be used, and what to do about it, in words for a patient."""

import re

# By what the reader said, which is written for someone who knows the formats. The first that fits is used.
_PLAIN = {
    r"this is a PDF": (
        "This is a PDF, which is only a picture of the recording. We need the recording's own data file."
    ),
    r"this is a picture": "This is a photo or a screenshot. We need the recording's own data file.",
    r"export\.xml": (
        "This part of the Apple Health export holds no ECG. Send a file from its folder “electrocardiograms”."
    ),
    r"heart-rate trend|Log HRV": (
        "This file holds only your heart rate, and not each beat, so the rhythm cannot be checked. "
        "Send an ECG, or a recording made with “RR” or “HRV” logging turned on."
    ),
    r"the file is empty": "This file is empty. Save the recording from your device's app again.",
    r"--fs|--rr-unit|--lead|sampling rate": (
        "This file does not say enough about how it was recorded. "
        "Send it just as your device's app saved it, or ask your clinic to read it for you."
    ),
    r"too (large|long|many)|separate recordings|\d+ recordings": (
        "This file holds more than can be checked at once. Send one recording at a time."
    ),
    r"truncated|cut short|checksum|damaged|corrupt|^row \d|is empty": (
        "This file is damaged or incomplete. Save it from your device's app again, and send it unchanged."
    ),
    r"no ECG|not an ECG(?! or)": "We found no heart recording in this file. Check that you chose the right one.",
}
_OTHERWISE = (
    "We cannot read this kind of file. Send it just as your device's app saved it, or ask your clinic."
)


def in_plain_words(reason: str) -> str:
    return next((plain for said, plain in _PLAIN.items() if re.search(said, reason)), _OTHERWISE)
