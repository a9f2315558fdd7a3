import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import auricle
from auricle.cli import _FOLDERS
from auricle.core.plugin_host.registry import Plugin
from auricle.evaluation.datasets.databases import Record


@pytest.fixture
def files(tmp_path):
    rng = np.random.default_rng(0)
    np.savetxt(tmp_path / "af.txt", 350 + rng.gamma(5, 70, 300), fmt="%.0f")
    np.savetxt(tmp_path / "sinus.txt", 800 + 25 * np.sin(np.arange(300)) + rng.normal(0, 6, 300), fmt="%.0f")
    (tmp_path / "short.txt").write_text("800\n810\n790\n")
    (tmp_path / "letter.txt").write_text("Dear colleague,\nthis is no ECG.\n")
    return {name: str(tmp_path / f"{name}.txt") for name in ("af", "missing", "sinus", "letter", "short")}


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_json_is_a_line_for_each_input_in_order(files, jobs):
    command = [
        sys.executable,
        "-m",
        "auricle",
        "analyze",
        *files.values(),
        "--format",
        "json",
        "--jobs",
        jobs,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert [result["source"] for result in results] == list(files.values())
    assert [result["status"] for result in results] == ["af", "error", "no-af", "error", "inconclusive"]
    assert len({tuple(result) for result in results}) == 1
    assert (done.returncode, [line[:6] for line in done.stderr.splitlines()]) == (1, ["Error:"] * 2)
    assert {"plugin", "episodes", "burden", "prior", "likelihood_ratio", "probability", "interval"} <= set(
        results[0]["detection"]
    )


def test_inconclusive_is_no_failure(cli, files):
    result = cli("analyze", files["short"])
    assert (result.exit_code, "INCONCLUSIVE" in result.stdout) == (0, True)


@pytest.mark.parametrize("form", ["text", "fhir", "html", "pdf"])
def test_bad_input_is_one_line_and_overwrites_nothing(cli, files, tmp_path, form):
    (output := tmp_path / "report").write_text("earlier")
    result = cli("analyze", files["missing"], "--format", form, "--output", output)
    assert (result.exit_code, result.stdout, output.read_text()) == (1, "", "earlier")
    assert result.stderr == f"Error: {files['missing']}: no such file\n"


@pytest.mark.parametrize(
    "options",
    [
        ["--prior", "5"],
        ["--age", "nan"],
        ["--detector", "absent"],
        ["--detector", "hrv"],
        ["--with", "absent"],
        ["--summary"],
        ["--fs", "0"],
    ],
)
def test_wrong_usage_exits_with_2(cli, files, options):
    assert cli("analyze", files["af"], *options).exit_code == 2


def test_an_input_is_never_overwritten(cli, files):
    assert cli("analyze", files["af"], "--output", files["af"]).exit_code == 2


def test_several_documents_go_to_a_folder(cli, files, tmp_path):
    cli("analyze", files["af"], files["af"], files["sinus"], "--format", "html", "--output", tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "af-2.html",
        "af.html",
        "sinus.html",
    ]


def test_python_gives_what_the_command_does(cli, files):
    printed = json.loads(
        cli("analyze", files["af"], "--age", 72, "--sex", "female", "--format", "json").stdout
    )
    analysis = auricle.analyze(auricle.read(files["af"]), age=72, sex="female")
    assert (analysis.status, analysis.detection.probability) == ("af", printed["detection"]["probability"])


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "auricle", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "pandas", "tensorflow"}


@pytest.mark.parametrize("name", _FOLDERS)
def test_every_command_has_help(cli, name):
    assert cli(name, "--help").stdout.startswith(f"Usage: auricle {name}")


def test_a_real_record_shows_its_episodes_and_probability(cli, data):
    report = cli("analyze", data / "afdb/04908.hea", "--age", 72, "--sex", "female").stdout
    assert "SUGGESTIVE OF ATRIAL FIBRILLATION" in report
    assert " 1:21:" in report
    assert "4.8% (age 70-79, female" in report


@pytest.mark.parametrize("detector", ["rhythm-net", "compression"])
def test_a_day_with_a_few_minutes_of_af_is_af(data, detector, tmp_path):
    day, donor = (
        Record(
            database=database, name=name, patient_id=name, header=data / database / f"{name}.hea"
        ).reference()
        for database, name in (("nsrdb", "16420"), ("afdb", "04746"))
    )
    longest = max(donor.af, key=lambda span: span.duration_s)
    minutes = donor.beats.times_s[abs(donor.beats.times_s - longest.start_s - 600) < 150]
    rr_s = np.diff(day.beats.times_s)
    np.savetxt(tmp_path / "day.txt", 1000 * np.insert(rr_s, 40_000, np.diff(minutes)), fmt="%.1f")
    analysis = auricle.analyze(auricle.read(tmp_path / "day.txt"), age=60, detector=detector)
    assert analysis.status == "af"
    assert analysis.detection.burden < 0.02
    assert analysis.detection.probability > analysis.detection.prior.probability


def test_a_worker_that_dies_does_not_stop_the_batch(cli, files, monkeypatch):
    monkeypatch.setattr("auricle.core.pipeline.analyze", lambda *_: os._exit(9))  # the workers are forks
    result = cli("analyze", files["af"], files["sinus"], "--jobs", 2, "--format", "json")
    assert [json.loads(line)["status"] for line in result.stdout.splitlines()] == ["af", "no-af"]


@pytest.fixture
def pause(tmp_path):
    (path := tmp_path / "pause.txt").write_text("800\n" * 100 + "3600\n" + "800\n" * 100)
    return path


def test_a_batch_ends_with_what_cannot_wait(cli, files, pause):
    result = cli("analyze", files["sinus"], pause, files["missing"], "--format", "json")
    counts, urgent = result.stderr.splitlines()[1:]
    assert counts == "3 recordings: 1 urgent, 1 routine, 1 not checked for events."
    assert urgent.startswith(f"  {pause}: Urgent:") and "pause" in urgent


def test_a_failed_detector_hides_no_event(cli, pause, monkeypatch):
    call = Plugin.call
    monkeypatch.setattr(
        Plugin,
        "call",
        lambda plugin, hook, **given: 1 / 0 if hook == "detect" else call(plugin, hook, **given),
    )
    result = cli("analyze", pause)
    assert result.exit_code == 1
    assert result.stdout.index("URGENT") < result.stdout.index("THE CHECK FOR AF FAILED")


def test_inputs_with_one_stem_each_get_their_annotations(cli, files, tmp_path):
    (tmp_path / "more").mkdir()
    others = [shutil.copy(files["sinus"], tmp_path / "more" / name) for name in ("AF.txt", "af-2.txt")]
    for _ in range(2):  # an earlier export is replaced
        assert cli("analyze", files["af"], *others, "--annotations", tmp_path / "out").exit_code == 0
    written = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert set(written) == {
        f"{stem}.{kind}" for stem in ("af", "af-2", "AF-3") for kind in ("csv", "auricle")
    }
    assert written["af.csv"] != written["AF-3.csv"] == written["af-2.csv"]
    assert len(written["af.csv"].splitlines()) == 302


def test_annotations_overwrite_no_recording(cli, files, tmp_path):
    recording = Path(shutil.copy(files["af"], tmp_path / "af.csv"))
    result = cli("analyze", recording, "--annotations", tmp_path)
    assert (result.exit_code, "would overwrite" in result.stderr) == (2, True)
    assert recording.read_text() == Path(files["af"]).read_text()


def test_a_chart_gives_scores_and_the_prior_of_known_af(cli, files, data):
    arguments = "analyze", files["af"], "--chart", data / "charts/synthea-1.json"
    result = json.loads(cli(*arguments, "--age", 60, "--format", "json").stdout)
    assert (result["chart"]["known_af"], result["chart"]["anticoagulated"]) == (True, True)
    assert result["scores"]["cha2ds2-va"]["value"] == 4
    assert "(known AF in the chart)" in result["conclusion"]
    patient = json.loads(arguments[-1].read_text())["entry"][0]["resource"]
    page = cli(*arguments, "--format", "html").stdout
    assert patient["name"][0]["family"] in page
    assert patient["birthDate"] in page


@pytest.mark.parametrize("name", ["letter", "missing"])
def test_a_bad_chart_is_refused_before_any_analysis(cli, files, name):
    result = cli("analyze", files["af"], "--chart", files[name])
    assert (result.exit_code, result.stdout, f"the chart {name}.txt cannot be used" in result.stderr) == (
        1,
        "",
        True,
    )
