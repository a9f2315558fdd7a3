"""What the server gives the reading station."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from auricle.core.model.recording import Lead, Recording
from auricle.core.model.spans import Span
from auricle.service.db.column_types import now
from tests.support import reviews
from tests.support.analyses import holter, strip
from tests.support.console import store, text_of, trail
from tests.support.reading import overview_in, store_ecg, twenty_minutes


def signal(visitor, **query):
    response = visitor.get("/analyses/1/signal", query_string={"start_s": 0, "length_s": 10} | query)
    line, _, samples = response.data.partition(b"\n")
    return json.loads(line), np.frombuffer(samples, "<f4")


def store_lead(samples, **facts):
    lead = Lead(**{"name": "II", "fs_hz": 500, "in_millivolts": True} | facts, samples=samples)
    store_ecg(strip()[0], Recording(leads=(lead,)))


def test_a_stretch_is_the_recordings_own_samples_and_is_one_view_on_the_trail(clinician):
    analysis, recording = twenty_minutes()
    store_ecg(analysis, recording)
    header, samples = signal(clinician, start_s=500, leads="1,0")
    assert [(trace["lead"], trace["start_s"]) for trace in header["traces"]] == [(1, 500), (0, 500)]
    expected = [lead.window(500, 511)[: len(samples) // 2] for lead in reversed(recording.leads)]
    assert np.array_equal(samples, np.concatenate(expected))
    assert np.allclose(np.diff(header["beats"]["times_s"]) * 1000, header["beats"]["rr_ms"][:-1], atol=1.5)
    assert len(signal(clinician, start_s=5000, leads=0, filter="monitor", columns_per_s=10)[1]) == 0
    assert len(trail("analysis.viewed")) == 1


def test_thinning_loses_no_spike_and_no_gap(clinician):
    samples = np.zeros(10_000)
    samples[[1234, 1235]], samples[3000] = (3, -2), np.nan
    store_lead(samples)
    header, thinned = signal(clinician, leads=0, columns_per_s=10)
    (at,), step_s = np.flatnonzero(thinned == 3), header["traces"][0]["step_s"]
    assert (len(thinned), thinned[at + 1]) == (202, -2)
    assert at * step_s == pytest.approx(1234 / 500, abs=0.1)
    assert np.isnan(thinned[round(6 / step_s)])


def test_a_filter_takes_out_wander_and_hum_without_delay_and_invents_no_signal(clinician):
    times_s = np.arange(10_000) / 500
    wave, wander, hum = (np.sin(2 * np.pi * hz * times_s) for hz in (10, 0.05, 60))
    store_lead(np.where(np.abs(times_s - 15) < 0.5, np.nan, wave + wander + hum))
    _, filtered = signal(clinician, start_s=4, length_s=6, leads=0, filter="monitor")
    assert np.allclose(filtered, wave[2000:5001], atol=0.02)
    assert np.isnan(signal(clinician, start_s=14.6, length_s=0.8, leads=0, filter="monitor")[1]).all()


def test_a_lead_without_a_unit_is_fitted_to_the_paper_and_says_so(clinician):
    store_lead(4000 * np.sin(np.arange(10_000) / 20), in_millivolts=False)
    assert np.ptp(signal(clinician, leads=0)[1]) == pytest.approx(1.6, abs=0.01)
    page = clinician.get("/analyses/1")
    assert (overview_in(page)["leads"][0]["calibrated"], "mm/mV" in page.text) == (False, False)


def test_a_bad_request_for_signal_is_told_why(clinician):
    store_ecg(*twenty_minutes())
    for query, cause in [
        ({"start_s": "nan"}, "start_s"),
        ({"length_s": 1e6}, "length_s"),
        ({"leads": "II"}, "leads"),
        ({"leads": 2}, "from 0 to 1"),
        ({"leads": "0," * 40, "length_s": 1200}, "too much signal"),
        ({"filter": "magic"}, "'baseline'"),
    ]:
        assert cause in signal(clinician, **query)[0]["error"]


def test_a_dropped_signal_leaves_the_beats_and_the_page_says_why(clinician):
    store_ecg(*twenty_minutes(), signal_dropped_at=now(), record_number="MRN-7", birth_date="1950-03-24")
    page = clinician.get("/analyses/1")
    assert "Record number MRN-7 Born 1950-03-24" in text_of(page)
    assert ("retention policy" in page.text, overview_in(page)["leads"]) == (True, [])
    assert signal(clinician)[0]["beats"]["times_s"]
    assert "no longer kept" in signal(clinician, leads=0)[0]["error"]


def test_the_beats_follow_an_edit_that_another_process_made(clinician):
    store_ecg(*twenty_minutes())
    assert "V" not in signal(clinician)[0]["beats"]["types"]
    reviews.edit(1, {"action": "add", "kind": "ventricular-tachycardia", "start_s": 2, "end_s": 8})
    assert "VVVV" in signal(clinician, revision=1)[0]["beats"]["types"]


def test_burden_and_rates_go_by_the_clock_and_agree_with_the_report(clinician, monkeypatch):
    """The clocks go forward in the night, and nothing can be read from 22:00 to 23:00."""
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Europe/Berlin")
    analysis = holter(8, 0, started_at=datetime(2026, 3, 28, 19, 30, tzinfo=UTC))
    beats = analysis.beats.without([Span(5400, 9000)])
    detection = replace(analysis.detection, episodes=(Span(2700, 7200), Span(12_600, 14_400)))
    store(analysis := replace(analysis, beats=beats, detection=detection))
    overview = overview_in(clinician.get("/analyses/1"))
    assert overview["hours"]["edges_s"][:3] == [0, 1800, 5400]
    assert overview["hours"]["burdens"] == [0, 0.75, None, 0, 0.5, 0, 0, 0, 0]
    assert [(each["from_s"], each["zone"]) for each in overview["clock"]] == [(0, "CET"), (19_800, "CEST")]
    days = overview["days"]
    assert [(day["name"], day["burden"]) for day in days] == [("28 Mar", "32.1%"), ("29 Mar", "11.1%")]
    for trend in (
        overview["trend"],
        {"low": [d["rates"][0] for d in days], "high": [d["rates"][2] for d in days]},
    ):
        extremes = min(filter(None, trend["low"])), max(filter(None, trend["high"]))
        assert extremes == (round(analysis.rates.min_bpm), round(analysis.rates.max_bpm))


def test_an_inconclusive_result_has_no_burden_rather_than_none_of_af(clinician):
    store(holter(2, 0, status="inconclusive", reason="too noisy", detection=None))
    overview = overview_in(clinician.get("/analyses/1"))
    assert {*overview["hours"]["burdens"], overview["days"][0]["burden"]} == {None}
