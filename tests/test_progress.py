import time

from auricle import progress
from auricle.api.signal import in_parallel


def work(number):
    time.sleep(0.04)
    return number


def test_long_work_shows_a_bar_named_after_its_stage(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    with progress.shown(True), progress.stage("Beat types"):
        assert list(in_parallel(work, range(12))) == list(range(12))
    shown = capsys.readouterr().err
    assert "Beat types" in shown
    assert "/12" in shown


def test_nothing_is_shown_of_quick_work_or_unless_asked_for(capsys):
    with progress.shown(True):
        assert list(in_parallel(str, range(3))) == ["0", "1", "2"]
    assert list(in_parallel(work, range(8))) == list(range(8))
    assert not capsys.readouterr().err
