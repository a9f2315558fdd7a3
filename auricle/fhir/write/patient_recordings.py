"""A recording that the patient made, as an Observation that no one can take for the hospital's."""

from collections.abc import Sequence

from auricle.core.model.recording import Recording
from auricle.fhir import codes
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.meta import as_coding, inheritable_labels
from auricle.fhir.write.upload import upload

IDENTIFIER = "urn:auricle:patient-recording"  # stored in EHRs: never change it


def write(client: FhirClient, recording: Recording, patient: str, key: str, notes: Sequence[str]) -> str:
    """Gives Observation/ID. The same `key` and notes again make no second copy."""
    # No one at the hospital labels this Observation, so it is as private as its patient.
    labels = [name for name in inheritable_labels(client.read(patient)) if name.startswith(codes.HL7)]
    by_patient = codes.coding(f"{codes.HL7}/v3-ObservationValue", "PATRPT", "patient reported")
    marks = {
        "meta": {"security": [by_patient, *map(as_coding, labels)]},
        "identifier": [{"system": IDENTIFIER, "value": key}],
        "performer": [{"reference": patient}],
        "note": [{"text": note} for note in notes],
    }
    return upload(client, recording, patient, marks)
