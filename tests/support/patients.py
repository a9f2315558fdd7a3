"""Patients on their own page, without a browser."""

import io

import numpy as np

from auricle.config.policy import Policy
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.service.db.database import transaction
from auricle.service.jobs import worker
from auricle.service.patients import accounts
from auricle.service.policy import policies
from tests.support.console import fields_of, text_of
from tests.support.recordings import FS_HZ, apple_watch, lines

BORN = "1950-06-01"  # as in the watch's file


def set_rules(more=None, **rules):
    """Turn the page on, with these of its settings and `more` of the policy's."""
    with transaction() as session:
        version, policy = policies.current(session)
        page = policy.patient_page.model_dump() | {"enabled": True} | rules
        changed = Policy.model_validate(policy.model_dump() | {"patient_page": page} | (more or {}))
        policies.save(session, changed, author="test", reason="a test", based_on=version)


def invite(patient, server="hospital"):
    """The address of a new link."""
    with transaction() as session:
        _, token = accounts.invite(session, accounts.person_on(session, server, patient), "test")
    return accounts.link(token, "")


def watch(rhythm="sinus", seed=0, pause_s=0):
    """The file of 30 s from a watch. A pause is the baseline alone, between two stretches of the rhythm."""
    parts = [simulate_ecg(rhythm, 15, fs_hz=FS_HZ, seed=seed + part).samples for part in (0, 100)]
    baseline = np.random.default_rng(seed).normal(0, 0.01, pause_s * FS_HZ)
    return apple_watch(np.concatenate([parts[0], baseline, parts[1]])).encode()


def strap(seed=0, beats=400):
    """The file of a chest strap's intervals, in sinus rhythm."""
    rr_ms = 800 + 25 * np.sin(np.arange(beats) * 1.3) + np.random.default_rng(seed).normal(0, 6, beats)
    return lines(rr_ms, "{:.0f}").encode()


class Phone:
    def __init__(self, app):
        self.client = app.test_client()
        self.get = self.client.get

    def read(self, path="/patient/"):
        return text_of(self.get(path))

    def post(self, path, **values):
        form = self.get("/patient/sign-in")
        form = self.get("/patient/account") if form.location else form
        return self.client.post(path, data={"csrf_token": fields_of(form)["csrf_token"], **values})

    def join(self, link, born=BORN, **more):
        return self.post(link, **dict(zip(("year", "month", "day"), born.split("-"), strict=True)), **more)

    def offer(self, content, name="ecg.csv", **values):
        return self.post("/patient/send", file=(io.BytesIO(content), name), **values)

    def send(self, content, name="ecg.csv", **values):
        """The address of the recording, once it has been analysed."""
        response = self.offer(content, name, **values)
        assert response.status_code == 303, text_of(response)
        worker.drain()
        return response.location
