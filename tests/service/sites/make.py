"""Make the stored site of this schema, from simulated data: `python -m tests.service.sites.make`.

Run it once for a release that adds a migration, and never again for that schema: its files stand for what users have.
"""

import gzip
import io
import os
import tempfile
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from auricle.cli import main as cli
from auricle.config import environment
from auricle.config.patient_page import PatientPagePolicy
from auricle.core.model.calibration import Calibration, Stratum
from auricle.core.model.recording import Patient
from auricle.core.model.trained_model import Card, Model
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.fhir import codes
from auricle.fhir.client.connection import Connection
from auricle.fhir.write.upload import ecg_observation
from auricle.service.analyses import alerts
from auricle.service.auth import providers, tokens, users
from auricle.service.db import backup, database, migrations
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.cds import CdsIssuer
from auricle.service.ehr import servers
from auricle.service.ehr.triggers import subscriptions
from auricle.service.jobs import job_queue, submissions, worker
from auricle.service.policy import model_store, policies
from auricle.service.reviews import signatures
from auricle.web.cds import feedback
from auricle.web.cds.patient_view import cards_for
from tests.support.fhir_server import LocalServer, add_ecg, add_patient, simulated_observation
from tests.support.reviews import edit, sign

FOLDER = Path(__file__).parent
KEY = "a placeholder key, which guards nothing"
PASSWORD = "placeholder password"
BEARER_TOKEN = "placeholder-token"
ACTOR = "placeholder"


def change_policy(session, reason, **changes):
    number, policy = policies.current(session)
    policies.save(session, policy.model_copy(update=changes), author=ACTOR, reason=reason, based_on=number)


def set_up(url):
    with transaction() as session:
        for role in users.ROLES:
            users.add_user(session, role, role, PASSWORD, full_name=f"Placeholder {role} Ёё", actor=ACTOR)
        servers.add(session, "hospital", Connection(url, BEARER_TOKEN), actor=ACTOR)
        subscriptions.secret_of(session, "hospital", actor=ACTOR)
        tokens.add(session, "ehr", actor=ACTOR, server="hospital")
        session.add(CdsIssuer(issuer="placeholder-ehr", server="hospital", jwks='{"keys": []}'))
        # Each model that is used is stored too, and these plugins keep the files small.
        change_policy(session, "Small models", detector="petrenas", forecaster=None, annotators=("rate",))
        ratios = dict.fromkeys(("ratio", "low", "high"), (0.1, 50))
        stratum = Stratum(typical_s=30, evidence=(-1, 1), positives=1, negatives=1, **ratios)
        card = Card(
            plugin="petrenas", command="none", data="Made up", calibration=Calibration(strata=(stratum,))
        )
        model = Model(card=card, files={"note.json": b"{}"})
        model_store.add(session, model, ACTOR)
        change_policy(session, "A site's own model", models={"petrenas": model.sha256})


def analyse(*references):
    with transaction() as session:
        for reference in references:
            job_queue.queue_observation(session, "hospital", reference, trigger="notification")
    worker.drain()


def work(fhir):
    patient = add_patient(fhir)
    kept, amended, withdrawn = (add_ecg(fhir, patient, "af", seconds) for seconds in (30, 12, 3))
    analyse(kept, amended, withdrawn)
    fhir.change(amended, component=simulated_observation(patient, "sinus", 20)["component"])
    fhir.change(withdrawn, status="entered-in-error")
    analyse(amended, withdrawn)
    rr_ms = "\n".join(map(str, np.random.default_rng(0).normal(850, 25, 400).round())).encode()
    with transaction() as session:
        for name, content in {"rr.txt": rr_ms, "notes.txt": b"no ECG here"}.items():
            about = {
                "patient_name": "Placeholder Zoë",
                "patient": Patient(age_years=64, sex="male"),
                "prior": 0.1,
            }
            submissions.submit_files(session, {name: io.BytesIO(content)}, actor="clinician", **about)
        clinician = users.find_user(session, "clinician")
        for analysis_id, verdict in ((1, "confirmed"), (4, "rejected")):
            signatures.confirm_or_reject(
                session, session.get(StoredAnalysis, analysis_id), clinician, verdict, "A note."
            )
    worker.drain()


def work_with_events_and_charts(fhir):
    patient = add_patient(fhir)
    hypertension = codes.concept(codes.SNOMED, "59621000", "Essential hypertension")
    fhir.add({"resourceType": "Condition", "subject": {"reference": patient}, "code": hypertension})
    asystole = simulate_ecg(rr_ms=[*[900.0] * 10, 7200.0, *[950.0] * 10]).recording()
    analyse(fhir.add(ecg_observation(asystole, patient)), add_ecg(fhir, patient, "af"))
    with transaction() as session:
        alerts.acknowledge(session, session.get(StoredAnalysis, 6), users.find_user(session, "clinician"))
    with transaction() as session:
        cards = feedback.to_show(session, "hospital", patient, cards_for(session, "hospital", patient))
        (advice,) = (card for card in cards if card.advice)
        issuer = session.get(CdsIssuer, "placeholder-ehr")
        feedback.record(session, issuer, {"card": advice.uuid, "outcome": "overridden"})


def work_with_readers_and_patients():
    sign(7, conclusion="Signed, with Ёё.")
    edit(7, {"action": "move", "ids": ("af-0",), "end_s": 20})
    sign(7, reason="It ended earlier.")
    edit(6, {"action": "add", "kind": "artefact", "start_s": 1, "end_s": 3})
    worker.drain()
    with transaction() as session:
        users.add_user(session, "ward", "clinician", PASSWORD, servers=["hospital"], actor=ACTOR)
        providers.add(session, "staff", "https://id.example.org", "auricle", BEARER_TOKEN, actor=ACTOR)
        providers.map_group(session, "staff", "cardiology", "clinician", ["hospital"], actor=ACTOR)
        change_policy(session, "Open to patients", patient_page=PatientPagePolicy(enabled=True))
        patient = session.get(StoredAnalysis, 7).patient
    assert CliRunner().invoke(cli, ["patient", "invite", patient, "--server", "hospital"]).exit_code == 0


def main():
    stem = f"schema-{migrations.REVISIONS[-1]}"
    auth = {"types": ["bearer"], "tokens": [BEARER_TOKEN]}
    with tempfile.TemporaryDirectory() as home, LocalServer(Path(home, "fhir"), auth) as fhir:
        os.environ.update(
            AURICLE_HOME=home, AURICLE_SECRET_KEY=KEY, AURICLE_DATABASE_URL="", AURICLE_BROKER_URL=""
        )
        os.environ.update(AURICLE_PUBLIC_URL="https://auricle.example.org", LOGNAME=ACTOR)
        set_up(fhir.url)
        work(fhir)
        work_with_events_and_charts(fhir)
        work_with_readers_and_patients()
        backup.create(FOLDER / f"{stem}.backup", actor=ACTOR)
        database.engine().dispose()  # the last connection to close folds the write-ahead log in
        (FOLDER / f"{stem}.sqlite3.gz").write_bytes(
            gzip.compress(environment.embedded_database().read_bytes())
        )


if __name__ == "__main__":
    main()
