"""A Recording as Observations: one, or a series where a FHIR string cannot hold it."""

import hashlib
import json
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import islice

import numpy as np

from auricle.core.model.beats import MAX_INTERVAL_S
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.spans import edges
from auricle.errors import InputError
from auricle.fhir import codes
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import Resource, identifier, pruned, reference_to
from auricle.fhir.errors import FhirError
from auricle.fhir.meta import inheritable_labels, owner_labels, with_meta
from auricle.io.limits import MAX_JSON_BYTES

# A FHIR string holds 1 MiB, and a sample takes up to 8 characters.
_SAMPLES_A_STRING = 130_000
# More would not fit the limit on what is read back.
_MAX_SAMPLES = MAX_JSON_BYTES // 7
_MAX_COUNT = 999_999
_STEP_MV = 0.001
_UPLOAD_ID = "urn:auricle:upload"
_BYTES_A_SAMPLE, _BYTES_A_LEAD = 8, 1000
# The sizes of request to try when a server finds one too large.
_SMALLER_BYTES = (1_000_000, 100_000)


def upload(client: FhirClient, recording: Recording, patient: str, marks: Resource | None = None) -> str:
    """Store the recording for a patient who exists. The same one again makes no second copy.

    `marks` are further elements for each Observation, such as its performer.
    """
    if sum(len(lead.samples) for lead in recording.leads) > _MAX_SAMPLES:
        raise InputError(
            f"the recording has more than {_MAX_SAMPLES:,} samples; give one lead with --lead, or attach the file"
        )
    labels = owner_labels(inheritable_labels(client.read(patient)), client.profile)
    store, limit = partial(_store, client, labels, marks or {}), client.profile.max_body_bytes
    *larger, smallest = (limit, *(size for size in _SMALLER_BYTES if not limit or size < limit))
    for max_bytes in larger:
        try:
            return _upload(store, recording, patient, max_bytes)
        except FhirError as error:
            if error.status != 413:
                raise
    return _upload(store, recording, patient, smallest)


def _upload(
    store: Callable[[Resource, str], str], recording: Recording, patient: str, max_bytes: int | None
) -> str:
    leads = max(len(recording.leads), 1)
    samples = (max_bytes // leads - _BYTES_A_LEAD) // _BYTES_A_SAMPLE if max_bytes else _SAMPLES_A_STRING
    stretches = list(_stretches(recording, min(samples, _SAMPLES_A_STRING)))
    if len(stretches) == 1:
        return store(ecg_observation(recording, patient), "")
    # A member is stored before its series, and must not be taken for a recording of its own meanwhile.
    part = codes.concept(codes.OWN_CODES, "ecg-part", "Part of a long ECG")
    members: list[str] = []
    for stretch in stretches:
        # Two stretches can hold the same samples, and each still needs an Observation of its own.
        place = f"{recording.duration_s} after {members[-1:]}"
        members.append(store(_observation(recording, patient, *stretch) | {"code": part}, place))
    series = _heading(recording, patient, 0.0) | {"hasMember": [{"reference": member} for member in members]}
    return store(series, "")


def ecg_observation(recording: Recording, patient: str) -> Resource:
    """The whole recording as one Observation."""
    return _observation(recording, patient, 0.0, np.inf)


def _store(
    client: FhirClient, labels: tuple[str, ...], marks: Resource, observation: Resource, place: str
) -> str:
    observation = observation | marks
    digest = hashlib.sha256(json.dumps([observation, place]).encode()).hexdigest()
    server, name = client.capabilities, f"{_UPLOAD_ID}|{digest}"
    if server.searches("Observation", "identifier") and not server["Observation"].conditional_create:
        same = {"identifier": name, "patient": observation["subject"]["reference"]}
        for found in islice(client.search("Observation", same), 100):
            if identifier(found, _UPLOAD_ID) == digest:
                return reference_to(found)
    observation["identifier"] = [{"system": _UPLOAD_ID, "value": digest}, *marks.get("identifier", ())]
    unless = f"identifier={name}" if server["Observation"].conditional_create else None
    return client.create(with_meta(observation, client.profile, labels), unless)


def _stretches(recording: Recording, samples: int) -> Iterator[tuple[float, float]]:
    if recording.beat_times_s is not None:
        # Each stretch starts on the beat that ends the one before.
        starts = [0.0, *recording.beat_times_s[samples // 2 : -1 : samples // 2].tolist()]
    else:
        length_s = max(samples // max(lead.fs_hz for lead in recording.leads), 1)
        starts = np.arange(0, max(recording.duration_s, 1), length_s).tolist()
    return zip(starts, [*starts[1:], np.inf], strict=True)


def _heading(recording: Recording, patient: str, start_s: float) -> Resource:
    code = (*codes.ECG, "ECG") if recording.leads else (*codes.RR_INTERVAL, "RR intervals")
    started_at: datetime | None = recording.started_at
    if started_at:
        # FHIR needs a zone, which EDF and WFDB do not give: this machine's is the best there is.
        started_at = (started_at if started_at.tzinfo else started_at.astimezone()) + timedelta(
            seconds=start_s
        )
    heading: Resource = pruned(
        {
            "resourceType": "Observation",
            "status": "final",
            "category": [codes.concept(f"{codes.HL7}/observation-category", "procedure", "Procedure")],
            "code": codes.concept(*code),
            "subject": {"reference": patient},
            "effectiveDateTime": started_at and started_at.isoformat(),
        }
    )
    return heading


def _observation(recording: Recording, patient: str, start_s: float, end_s: float) -> Resource:
    components = [_lead(lead, start_s, end_s) for lead in recording.leads]
    return _heading(recording, patient, start_s) | {
        "component": components or [_intervals(recording, start_s, end_s)]
    }


def _lead(lead: Lead, start_s: float, end_s: float) -> Resource:
    samples = lead.window(start_s, end_s).astype(np.float64)
    known = np.isfinite(samples)
    peak = float(np.abs(samples[known]).max(initial=0.0))
    step = max(_STEP_MV if lead.in_millivolts else 0.0, peak / _MAX_COUNT) or 1.0
    words = np.round(np.where(known, samples, 0) / step).astype(np.int64).astype(str)
    mdc = codes.MDC_OF_LEAD.get(lead.name, codes.ECG[1])
    unit = {"unit": "mV", "system": codes.UCUM, "code": "mV"} if lead.in_millivolts else {}
    return {
        "code": {"coding": [codes.coding(codes.MDC, mdc)], "text": lead.name},
        "valueSampledData": {
            "origin": {"value": 0, **unit},
            "period": 1000 / lead.fs_hz,
            "factor": step,
            "dimensions": 1,
            "data": " ".join(np.where(known, words, "E").tolist()) or "E",
        },
    }


def _intervals(recording: Recording, start_s: float, end_s: float) -> Resource:
    assert recording.beat_times_s is not None
    times_s = recording.beat_times_s[(recording.beat_times_s >= start_s) & (recording.beat_times_s <= end_s)]
    words = [f"{rr_ms:.3f}".rstrip("0").rstrip(".") for rr_ms in np.diff(times_s) * 1000]
    starts, ends = edges(recording.gaps)
    for index in np.flatnonzero(
        np.searchsorted(starts, times_s[1:]) > np.searchsorted(ends, times_s[:-1], "right")
    ):
        # A long interval reads as a gap by itself, and keeps the later beats at their times.
        if times_s[index + 1] - times_s[index] <= MAX_INTERVAL_S:
            words[index] = "E"
    return {
        "code": codes.concept(*codes.RR_INTERVAL, "RR intervals"),
        "valueSampledData": {
            "origin": {"value": 0, "unit": "ms", "system": codes.UCUM, "code": "ms"},
            "period": 1000,  # required, and without meaning for a value a beat
            "dimensions": 1,
            "data": " ".join(words) or "E",
        },
    }
