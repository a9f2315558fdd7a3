import json
import logging
import os
import signal
import socket
from urllib.parse import urlsplit

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from auricle.errors import AuricleError
from auricle.fhir.local_server import free_port
from auricle.service import logs
from auricle.service.db.tables.jobs import Job
from auricle.service.jobs import worker
from auricle.web.serving import running
from tests.support.service import Process, add_server, eventually, rows


def samples(web):
    families = text_string_to_metric_families(web.get("/metrics").text)
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_metrics_count_the_work_and_name_no_patient(each_database, web, upload):
    upload(patient_name="Placeholder"), upload({"notes.txt": b"no ECG here"})
    worker.drain()
    upload(), add_server("http://127.0.0.1:1/fhir", poll_s=60)
    web.post("/notify/hospital/Observation/Placeholder")
    found = samples(web)
    assert [found["auricle_jobs", state] for state in ("queued", "running", "failed")] == [1, 0, 1]
    assert sum(value for key, value in found.items() if key[0] == "auricle_analyses_last_hour") == 1
    assert found["auricle_poll_age_seconds", "hospital"] > 0
    assert found["auricle_http_request_seconds_count", "POST", "/notify/<name>/<path:path>", "401"] == 1
    assert "Placeholder" not in str(found)


def test_without_its_database_the_service_is_alive_but_not_ready(web, monkeypatch):
    assert web.get("/readyz").json == {"status": "ok", "database": True}
    monkeypatch.setenv("AURICLE_DATABASE_URL", f"postgresql://127.0.0.1:{free_port()}/auricle")
    assert [web.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    assert samples(web)["auricle_database_up",] == 0
    assert web.post("/notify/hospital").status_code == 503
    assert web.get("/api/v1/jobs/1", headers={"Authorization": "Bearer any"}).status_code == 503


@pytest.mark.parametrize("scheme", ["redis", "amqp"])
def test_without_its_broker_the_service_is_degraded_but_loses_no_job(web, upload, monkeypatch, scheme):
    monkeypatch.setenv("AURICLE_BROKER_URL", f"{scheme}://127.0.0.1:{free_port()}")
    assert web.get("/readyz").json == {"status": "degraded", "database": True, "broker": False}
    upload()
    assert [job.state for job in rows(Job)] == ["queued"]


def test_logs_leave_out_what_exceptions_and_libraries_say(capsys, monkeypatch, web):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "captureWarnings", lambda _: None)
    logs.configure()
    web.application.add_url_rule("/fault/<name>", view_func=lambda name: int(name))
    assert web.get("/fault/Placeholder?name=Placeholder").status_code == 500
    logging.getLogger("httpx").warning("GET Patient/%s", "Placeholder")
    written = capsys.readouterr().err
    assert "Placeholder" not in written
    fault, request, library = map(json.loads, written.splitlines())
    assert (fault["error"], request["route"], library["logger"]) == ("ValueError", "/fault/<name>", "httpx")


@pytest.mark.parametrize(
    ("path", "content_type", "megabytes"),
    [
        ("/notify/hospital", "application/fhir+json", 17),
        ("/notify/hospital", "multipart/form-data; boundary=a", 17),
        ("/cds-services/auricle-af", "application/json", 17),
    ],
)
def test_a_body_past_the_limit_is_refused_before_it_is_sent(path, content_type, megabytes):
    with (
        running("127.0.0.1", 0, workers=0) as url,
        socket.create_connection(("127.0.0.1", urlsplit(url).port), 30) as line,
    ):
        head = f"POST {path} HTTP/1.1\r\nHost: a\r\nContent-Type: {content_type}\r\nContent-Length: {megabytes << 20}"
        line.sendall(f"{head}\r\n\r\n".encode())
        assert line.recv(100).split()[1] == b"413"


def test_an_upload_may_be_larger_than_other_bodies(cli):
    headers = {"Authorization": f"Bearer {cli('token', 'add', 'ehr').stdout.strip()}"}
    with running("127.0.0.1", 0, workers=0) as url:
        files = {"file": ("day.edf", bytes(17 << 20))}
        assert (
            httpx.post(
                f"{url}/api/v1/jobs", files=files, headers=headers, trust_env=False, timeout=60
            ).status_code
            == 202
        )


def test_serve_needs_nothing_else_and_finds_work_queued_while_it_was_down(upload, tmp_path):
    upload()
    with Process(tmp_path / "log", "serve", "--port", 0) as service:
        url = urlsplit(service.wait_until_ready()["url"])
        assert url.hostname == "127.0.0.1"
        eventually(lambda: rows(Job, outcome="analysed"))
        with pytest.raises(AuricleError, match=f"cannot listen on 127.0.0.1, port {url.port}"):
            running("127.0.0.1", url.port).__enter__()
        assert service.stop() == 0


def test_a_second_worker_has_a_process_whose_death_costs_no_job(upload, tmp_path, monkeypatch):
    monkeypatch.setenv("AURICLE_LEASE_S", "2")
    with Process(tmp_path / "log", "serve", "--port", 0, "--workers", 2) as service:

        def other_worker():
            if len(rows(Job, state="queued")) < 3:
                upload()
            return {line["process"] for line in service.lines()} - {service.child.pid}

        os.kill(eventually(other_worker).pop(), signal.SIGKILL)
        upload()
        eventually(lambda: len(rows(Job, outcome="analysed")) == len(rows(Job)))
        assert service.stop() == 0


def test_a_worker_works_while_its_broker_is_down(upload, tmp_path, monkeypatch):
    monkeypatch.setenv("AURICLE_BROKER_URL", f"redis://127.0.0.1:{free_port()}")
    upload()
    with Process(tmp_path / "log", "worker"):
        eventually(lambda: rows(Job, outcome="analysed"))


def test_a_worker_needs_a_broker(cli):
    assert "set AURICLE_BROKER_URL" in cli("worker").output
