import numpy as np
import pytest

from auricle.core.model.beats import Beats
from auricle.core.model.recording import Lead, Recording
from auricle.service.analyses import stored_analyses, waveforms
from auricle.service.analyses.inputs import Input
from auricle.service.db.database import transaction
from tests.support.analyses import analysis_of

RATES_HZ = {"I": 100, "II": 128, "V1": 50, "V5": 250}
GIVEN = Input(source="x", main="x", files={"x": "not stored"})
ANALYSIS = analysis_of(Beats.from_times(np.arange(700.0), lead="II"))


@pytest.fixture
def recording():
    noise = np.random.default_rng(0).normal
    return Recording(
        leads=tuple(
            Lead(name=name, fs_hz=fs_hz, samples=noise(size=700 * fs_hz).astype(np.float32))
            for name, fs_hz in RATES_HZ.items()
        )
    )


def test_every_lead_of_a_long_recording_is_cached(recording):
    waveforms.keep(GIVEN, ANALYSIS, recording)
    with transaction() as session:
        row = stored_analyses.add_analysis(session, ANALYSIS, GIVEN, policy_version=1)
        leads = waveforms.load_recording(session, row, ANALYSIS).leads
    assert {lead.name: lead.fs_hz for lead in leads} == RATES_HZ
    for lead in leads:
        np.testing.assert_array_equal(lead.window(), recording.lead(lead.name).window())
