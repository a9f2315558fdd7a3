"""Who sends an upload is known before its body is taken in, and whose recording it is goes with it."""

import io
import socket
from datetime import date
from urllib.parse import urlsplit

import httpx
import pytest

from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.jobs import worker
from auricle.web.serving import running
from tests.support.console import PASSWORD, fields_of
from tests.support.service import rows

FORM = "multipart/form-data; boundary=a"
INTERVALS = b"800\n810\n" * 30


@pytest.fixture
def url(staff):
    with running("127.0.0.1", 0, workers=0) as base_url:
        yield base_url


@pytest.fixture
def token(run):
    return {"Authorization": f"Bearer {run('token add lab').strip()}"}


def answer_to_headers(url, path, headers):
    """The status that comes while nothing of the body has been sent."""
    lines = "".join(f"{name}: {value}\r\n" for name, value in {"Content-Type": FORM, **headers}.items())
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), 30) as line:
        line.sendall(f"POST {path} HTTP/1.1\r\nHost: a\r\n{lines}\r\n".encode())
        return int(line.recv(100).split()[1])


def cookie_of(url, name):
    with httpx.Client(base_url=url, trust_env=False, verify=False) as http:
        http.post("/login", data=fields_of(http.get("/login")) | {"name": name, "password": PASSWORD})
        return {"Cookie": f"auricle={http.cookies['auricle']}"}


def test_the_server_answers_on_the_headers_alone(url, token):
    large, waiting = {"Content-Length": 400 << 20}, {"Expect": "100-continue"}
    clinician = cookie_of(url, "clinician")
    for path, headers, status in [
        ("/api/v1/jobs", large, 401),
        ("/api/v1/jobs", large | waiting | {"Authorization": "Bearer wrong"}, 401),
        ("/api/v1/jobs", {"Transfer-Encoding": "chunked"}, 401),
        ("/api/v1/jobs", large | waiting | token, 100),
        ("/api/v1/jobs", {"Content-Length": 513 << 20} | token, 413),
        ("/api/v1/jobs", {"Content-Length": 17 << 20, "Content-Type": "application/json"} | token, 413),
        ("/upload", large, 303),
        ("/upload", large | cookie_of(url, "auditor"), 403),
        ("/upload", large | waiting | clinician, 100),
        ("/upload", {"Content-Length": 513 << 20} | clinician, 413),
        ("/account", large | clinician, 413),
        ("/login", large, 413),
        ("/nothing", large, 404),
    ]:
        assert answer_to_headers(url, path, headers) == status, (path, headers)


def test_an_admitted_body_arrives_whole_however_it_is_sent(url, token):
    files = {"file": ("rr.txt", INTERVALS * 3000)}
    with httpx.Client(base_url=url, trust_env=False, verify=False, headers=token) as http:
        whole = http.build_request("POST", "/api/v1/jobs", files=files)
        body, kind = whole.read(), {"Content-Type": whole.headers["Content-Type"]}
        pieces = (body[start : start + 999] for start in range(0, len(body), 999))
        assert http.send(whole).status_code == 202
        assert http.post("/api/v1/jobs", content=pieces, headers=kind).status_code == 202
        assert (
            http.post("/api/v1/jobs", files=files, headers={"Authorization": "Bearer x"}).status_code == 401
        )
        assert http.get("/api/v1/jobs/2").status_code == 200
    first, second = rows(Job)
    assert first.request["input"]["files"] == second.request["input"]["files"]


def test_a_record_number_and_birth_date_go_with_the_upload(clinician):
    def send(**fields):
        return clinician.post("/upload", files=(io.BytesIO(INTERVALS), "rr.txt"), **fields)

    assert "not a date such as" in send(birth_date="03/04/1950").text
    send(record_number=" 12-345 ", birth_date=f"{date.today().year - 70}-01-01")
    send(birth_date="1950-03-04", age_years="40", patient_id="p")
    worker.drain()
    first, second = rows(StoredAnalysis)
    assert (first.record_number, first.patient, first.age_years) == ("12-345", "12-345", 70)
    assert (second.birth_date, second.patient, second.age_years) == ("1950-03-04", "p", 40)
