"""The demo's placeholder patients, with their charts and ECGs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from auricle.core.model.recording import Lead, Recording
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.fhir import codes
from auricle.fhir.elements import Resource
from auricle.fhir.write.upload import ecg_observation

_TEST_DATA = codes.coding(f"{codes.HL7}/v3-ActReason", "HTEST", "test health data")
_RECORD_NUMBER = codes.concept(f"{codes.HL7}/v2-0203", "MR", "Medical record number")
_SNOMED = {
    "Essential hypertension": "59621000",
    "Type 2 diabetes mellitus": "44054006",
    "Paroxysmal atrial fibrillation": "282825002",
}


@dataclass(frozen=True)
class Case:
    title: str
    age_years: int
    sex: str
    recording: Recording
    origin: str = "Simulated: no person's ECG."
    diagnoses: tuple[str, ...] = ()
    drugs: tuple[str, ...] = ()

    def patient(self, record_number: str) -> Resource:
        born = datetime.now(UTC) - timedelta(days=365.25 * (self.age_years + 0.5))
        return {
            "resourceType": "Patient",
            "meta": {"security": [_TEST_DATA]},
            "identifier": [{"type": _RECORD_NUMBER, "system": "urn:auricle:demo", "value": record_number}],
            "name": [{"text": f"Demo: {self.title}"}],
            "gender": self.sex,
            "birthDate": born.date().isoformat(),
        }

    def chart(self, patient: str) -> Iterator[Resource]:
        common = {"meta": {"security": [_TEST_DATA]}, "subject": {"reference": patient}}
        active = {"coding": [codes.coding(f"{codes.HL7}/condition-clinical", "active", "Active")]}
        for name in self.diagnoses:
            code = {"coding": [codes.coding("http://snomed.info/sct", _SNOMED[name], name)]}
            yield {"resourceType": "Condition", "clinicalStatus": active, "code": code, **common}
        for name in self.drugs:
            order = {"status": "active", "intent": "order", "medicationCodeableConcept": {"text": name}}
            yield {"resourceType": "MedicationRequest", **order, **common}

    def observation(self, patient: str) -> Resource:
        started_at = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=2)
        labels = {"meta": {"security": [_TEST_DATA]}, "note": [{"text": self.origin}]}
        return ecg_observation(replace(self.recording, started_at=started_at), patient) | labels


def cases() -> Iterator[Case]:
    from sleepecg import get_toy_ecg

    yield Case(
        "simulated AF",
        78,
        "male",
        simulate_ecg("af", 30, seed=1).recording(),
        diagnoses=("Essential hypertension", "Type 2 diabetes mellitus"),
    )
    pause = simulate_ecg(rr_ms=[*[900.0] * 20, 7200.0, *[950.0] * 20], seed=7).recording()
    yield Case(
        "simulated long pause",
        81,
        "female",
        pause,
        "Simulated, with 7.2 s without a beat.",
        ("Essential hypertension",),
    )
    yield Case("simulated sinus rhythm", 45, "female", simulate_ecg("sinus", 30, seed=2).recording())
    parts = [
        simulate_ecg("sinus", 200, seed=3),
        simulate_ecg("af", 100, seed=4),
        simulate_ecg("sinus", 180, seed=5),
    ]
    paroxysm = _lead_ii(np.concatenate([part.samples for part in parts]), parts[0].fs_hz)
    yield Case(
        "simulated paroxysmal AF",
        72,
        "female",
        paroxysm,
        "Simulated, with 1 min 40 s of AF in the middle.",
        diagnoses=("Paroxysmal atrial fibrillation",),
        drugs=("Apixaban",),
    )
    yield Case(
        "real ECG with ventricular ectopy",
        60,
        "female",
        _lead_ii(*get_toy_ecg()),
        "Real: 5 minutes of record 208 of the MIT-BIH Arrhythmia Database, as bundled with SleepECG."
        " The age and sex are placeholders. It has no AF, but extra beats make its rhythm irregular,"
        " which is a common cause of false alarms.",
    )
    yield Case("simulated strip, too short", 66, "male", simulate_ecg("sinus", 4, seed=6).recording())


def holter() -> Case:
    """Long enough to show the reading station's timeline, and something to edit."""
    fs_hz = 128.0
    parts = [
        simulate_ecg("sinus", 2100, fs_hz=fs_hz, ectopic_share=0.02, seed=8),
        simulate_ecg("af", 1200, fs_hz=fs_hz, seed=9),
        simulate_ecg(rr_ms=[600.0, 4200.0, *[1100.0] * 10], fs_hz=fs_hz, seed=10),
        simulate_ecg("sinus", 1200, fs_hz=fs_hz, ectopic_share=0.02, seed=11),
    ]
    return Case(
        "simulated Holter",
        69,
        "male",
        _lead_ii(np.concatenate([part.samples for part in parts]), fs_hz),
        "Simulated, with extra beats, and 20 min of AF that ends in a pause.",
        diagnoses=("Essential hypertension",),
    )


def _lead_ii(samples_mv: np.ndarray, fs_hz: float) -> Recording:
    return Recording(leads=(Lead(name="II", fs_hz=fs_hz, samples=samples_mv, in_millivolts=True),))
