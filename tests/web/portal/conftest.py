import pytest

from tests.support.fhir_server import add_patient, fhir_server, proxy, text_form_only  # noqa: F401
from tests.support.openid import provider, running_provider  # noqa: F401
from tests.support.patients import BORN, Phone, invite, set_rules
from tests.support.service import add_server, each_database, postgres  # noqa: F401
from tests.web.console.conftest import apps, browser, clinician, quick_hashes, staff, visit  # noqa: F401


@pytest.fixture
def hospital(proxy):  # noqa: F811
    """The independent server behind its proxy, at a site whose patient's page is on."""
    add_server(proxy.url)
    set_rules()
    return proxy


@pytest.fixture
def new_phone(visit, apps):  # noqa: F811
    visit()
    return lambda: Phone(apps[0])


@pytest.fixture
def patient(fhir_server):  # noqa: F811
    return add_patient(fhir_server, BORN, name="Ashdown")


@pytest.fixture
def phone(hospital, patient, new_phone):
    """That of `patient`, who has used their link."""
    made = new_phone()
    assert made.join(invite(patient)).location == "/patient/"
    return made
