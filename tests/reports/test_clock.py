"""Every page and document tells a time the same way."""

from datetime import UTC, datetime

import pytest

from auricle.errors import AuricleError
from auricle.reports.content.clock import Clock, elapsed, when


@pytest.mark.parametrize(
    ("site", "given", "began", "two_hours_on"),
    [
        ("", "2026-03-02T08:30:00+01:00", "2026-03-02 08:30 UTC+01:00", "10:30:00"),
        ("", "2026-03-02T08:30:00Z", "2026-03-02 08:30 UTC", "10:30:00"),
        ("Europe/Berlin", "2026-03-02T07:30:00Z", "2026-03-02 08:30 CET", "10:30:00"),
        ("Europe/Berlin", "2026-03-02T23:30:00+09:00", "2026-03-02 23:30 UTC+09:00", "3 Mar 01:30:00"),
        ("Europe/Berlin", "2026-03-29T01:30:00+01:00", "2026-03-29 01:30 CET", "04:30:00 CEST"),
        ("Europe/Berlin", "2026-03-02T08:30:00.9", "2026-03-02 08:30", "10:30:00"),
        ("Europe/Berlin", "2026-03-02", "2026-03-02", "2:00:00"),
        ("", "2026-03", "2026-03", "2:00:00"),
        ("", "9999-12-31T23:59:59Z", None, "2:00:00"),
        ("", None, None, "2:00:00"),
    ],
)
def test_a_recording_is_read_on_the_patients_clock(monkeypatch, site, given, began, two_hours_on):
    monkeypatch.setenv("AURICLE_TIME_ZONE", site)
    clock = Clock.of(given)
    assert (clock.began, clock.at(7199.7), elapsed(7199.7)) == (began, two_hours_on, "2:00:00")


def test_days_and_hours_follow_the_clock_into_summer_time(monkeypatch):
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Europe/Berlin")
    clock = Clock.of("2026-03-28T08:30:00+01:00")
    assert clock.marks(3600, 0, 7200) == [1800, 5400]
    hours = [(name, (end_s - start_s) / 3600) for name, start_s, end_s in clock.days(48 * 3600)]
    assert hours == [("28 Mar", 15.5), ("29 Mar", 23), ("30 Mar", 9.5)]
    assert Clock().days(90_000) == [("Day 1", 0, 86_400), ("Day 2", 86_400, 90_000)]


def test_what_was_done_is_told_on_the_sites_clock(monkeypatch):
    signed_at = datetime(2026, 7, 1, 23, 5, 9, tzinfo=UTC)
    assert when(signed_at) == when(signed_at.replace(tzinfo=None)) == "2026-07-01 23:05 UTC"
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Europe/Lisbon")
    assert when(signed_at, seconds=True) == "2026-07-02 00:05:09 WEST"
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Lisbon")
    with pytest.raises(AuricleError, match="AURICLE_TIME_ZONE must name a zone"):
        when(signed_at)


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_an_unknown_zone_stops_the_start(command, cli, monkeypatch):
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Lisbon")
    monkeypatch.setenv("AURICLE_BROKER_URL", "memory://")
    result = cli(command)
    assert result.exit_code == 1 and "AURICLE_TIME_ZONE must name a zone" in result.output
