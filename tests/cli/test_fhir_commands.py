import json
import re
import subprocess
import sys

import httpx
import pytest

from auricle.fhir.local_server import free_port
from tests.support.fhir_server import add_ecg, reports, simulated_observation
from tests.support.fhir_validators import assert_valid


@pytest.fixture
def analyze(cli, fhir_server):
    return lambda *arguments: cli("fhir", "analyze", *arguments, "--server", fhir_server.url)


def everything_written(server, patient):
    (report,) = reports(server, patient)
    (provenance,) = server.search("Provenance", target=f"DiagnosticReport/{report['id']}")
    links = [*provenance["target"], provenance["agent"][0]["who"]]
    return report, [provenance, *(server.get(link["reference"]) for link in links)]


@pytest.mark.parametrize(("record", "has_af"), [("210", True), ("100", False)])
def test_a_real_ecg_on_the_server_gets_its_report(cli, analyze, data, fhir_server, patient, record, has_af):
    uploaded = cli(
        "fhir", "upload", data / "mitdb" / f"{record}.hea", "--server", fhir_server.url, "--patient", patient
    )
    assert uploaded.exit_code == 0, uploaded.output
    result = analyze(uploaded.stdout.strip())
    assert result.exit_code == 0, result.output
    report, written = everything_written(fhir_server, patient)
    category = report["conclusionCode"][-1]["coding"][0]["code"]
    assert category in (("af-likely", "af-possible") if has_af else ("no-af", "monitor"))
    assert {r["resourceType"] for r in written} == {
        "DiagnosticReport",
        "Observation",
        "RiskAssessment",
        "Device",
        "Provenance",
    }
    assert_valid(*written)


@pytest.mark.parametrize("name", ["applewatch-spezi-1", "hl7-r4-ekg", "isik-ekg", "phd-rtsa-ecg"])
def test_the_published_examples_on_the_server(analyze, fhir_examples, fhir_server, patient, name):
    example = json.loads((fhir_examples / "ecg" / f"{name}.json").read_text())
    result = analyze(fhir_server.add(example | {"subject": {"reference": patient}}), "--format", "json")
    said, (report, written) = json.loads(result.stdout), everything_written(fhir_server, patient)
    assert said["report"] == f"DiagnosticReport/{report['id']}"
    if name.startswith("applewatch"):
        assert (said["status"], said["quality"]["duration_s"]) == ("no-af", 30)
    else:
        assert said["status"] == "inconclusive" and "too short" in report["conclusion"]
    assert_valid(*written)


def test_a_dry_run_writes_nothing_and_a_second_run_leaves_one_report(analyze, fhir_server, patient):
    ecg = add_ecg(fhir_server, patient)
    bundle = json.loads(analyze(ecg, "--dry-run", "--format", "fhir").stdout)
    assert bundle["type"] == "transaction"
    assert_valid(bundle)
    assert reports(fhir_server, patient) == []
    assert [analyze(ecg).stdout.split()[-1] for _ in range(2)] == ["created", "unchanged"]
    (report,) = reports(fhir_server, patient)
    assert "age 70-79, female" in report["conclusion"]


def test_a_series_takes_over_from_its_members_report(analyze, fhir_server, patient):
    ecg = add_ecg(fhir_server, patient, duration_s=2)
    own = analyze(ecg).stdout.split()[-2].rstrip(":")
    series = simulated_observation(patient, duration_s=2) | {"hasMember": [{"reference": ecg}]}
    del series["component"]
    series = fhir_server.add(series)
    assert f"is part of {series}" in analyze(ecg).stderr
    assert fhir_server.get(own)["status"] == "entered-in-error"
    assert len(reports(fhir_server, patient)) == 2


def test_a_named_server(cli, fhir_server, patient):
    assert cli("server", "add", "ward", fhir_server.url).exit_code == 0
    assert (
        cli("fhir", "analyze", add_ecg(fhir_server, patient, duration_s=2), "--server", "ward").exit_code == 0
    )
    assert len(reports(fhir_server, patient)) == 1


def test_bad_input_gets_one_line_and_writes_nothing(cli, proxy, fhir_server, patient, tmp_path):
    anonymous = add_ecg(fhir_server, patient, duration_s=2)
    fhir_server.change(anonymous, subject=None)
    glucose = fhir_server.add({"resourceType": "Observation", "status": "final", "code": {"text": "Glucose"}})
    (tmp_path / "rr.txt").write_text("800\n810\n" * 25)
    for arguments, server, cause in [
        (["analyze", "Observation/none"], proxy.url, "does not exist"),
        (["analyze", patient], proxy.url, "give Observation/ID"),
        (["analyze", glucose], proxy.url, "not an ECG"),
        (["analyze", anonymous], proxy.url, "has no patient"),
        (["analyze", glucose], f"http://127.0.0.1:{free_port()}/fhir", "cannot reach"),
        (["analyze", glucose], "ward", "no server named"),
        (["upload", tmp_path / "none.edf", "--patient", patient], proxy.url, "no such file"),
        (["upload", tmp_path / "rr.txt", "--patient", "nobody"], proxy.url, "Patient/nobody not found"),
    ]:
        result = cli("fhir", *arguments, "--server", server)
        assert (result.exit_code, result.stdout) == (1, "")
        assert cause in result.stderr and result.stderr.count("\n") == 1
    assert {request.method for request in proxy.requests} == {"GET"}


def test_the_demo_shows_reports_serves_the_console_and_leaves_nothing(home, tmp_path, monkeypatch):
    pytest.importorskip("sekmet", reason="needs the independent FHIR server: install the `test` extra")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with subprocess.Popen(
        [sys.executable, "-m", "auricle", "demo", "--serve"], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            output = ""
            while "Ctrl+C" not in output:
                line = demo.stdout.readline()
                assert line, output
                output += line
            console, fhir = re.search(r"console is at (\S+) and the FHIR server at (\S+)\.", output).groups()
            with httpx.Client(trust_env=False, follow_redirects=True, timeout=60) as browser:
                form = browser.get(console)
                login = {
                    "name": "clinician",
                    "password": re.search(r"clinician +password (\w+)", output)[1],
                    "csrf_token": re.search(r'name="csrf_token"[^>]*value="([^"]+)"', form.text)[1],
                }
                worklist = browser.post(form.url, data=login).text
                assert "Demo: simulated AF" in worklist and "100001" in worklist
                assert (
                    "date of birth" in browser.get(re.search(r"\S+/patient/join/\S+", output)[0]).text.lower()
                )
        finally:
            demo.terminate()
            demo.communicate()
    assert demo.returncode == 0
    headlines = re.findall(r"appeared after [\d.]+ s:\s+([^.]+)\.", output)
    assert len(headlines) == 7
    assert headlines[0] in ("Atrial fibrillation detected", "Possible atrial fibrillation")
    assert headlines[1].startswith("Critical: pause of 7")
    assert headlines[2] == "No atrial fibrillation seen"
    assert "if confirmed, consider anticoagulation" in " ".join(output.lower().split())
    assert headlines[5] == "Inconclusive"
    assert headlines[6].startswith("Urgent: pause of 4")
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{fhir}/metadata", trust_env=False)
    assert [*tmp_path.iterdir(), *home.iterdir()] == []


def test_the_report_of_an_ecg_entered_in_error_is_withdrawn(analyze, fhir_server, patient):
    ecg = add_ecg(fhir_server, patient, duration_s=2)
    analyze(ecg)
    fhir_server.change(ecg, status="entered-in-error")
    for options, status in (["--dry-run"], "preliminary"), ([], "entered-in-error"):
        result = analyze(ecg, *options)
        assert (result.exit_code, reports(fhir_server, patient)[0]["status"]) == (1, status)
    assert "is withdrawn" in result.stderr
