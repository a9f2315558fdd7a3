import pytest

from tests.support.fhir_server import Listener
from tests.support.openid import CLIENT, provider, running_provider  # noqa: F401
from tests.support.service import add_server, each_database, postgres  # noqa: F401
from tests.web.console.conftest import admin, apps, clinician, quick_hashes, staff, visit  # noqa: F401


@pytest.fixture
def run(cli):
    """A command that must succeed."""

    def checked(line, input="s3cret+/"):
        result = cli(*line.split(), input=input)
        assert result.exit_code == 0, result.output
        return result.output

    return checked


@pytest.fixture
def two_servers():
    with Listener(lambda _: (404, {}, b"")) as listener:
        for name in "ward", "far":
            add_server(f"{listener.origin}/{name}", name)
        yield listener


@pytest.fixture
def hospital(provider, run, two_servers):  # noqa: F811
    """The provider, with its groups mapped, and `ada` in cardiology."""
    run(f"sso add hospital --issuer {provider.issuer} {CLIENT}")
    run("sso map hospital cardiology --role clinician --server ward")
    run("sso map hospital outreach --role clinician --server far")
    run("sso map hospital operations --role admin")
    provider.add_user("ada", name="Dr Ada Placeholder", preferred_username="ada", groups=["cardiology"])
    return provider


@pytest.fixture
def ehr(provider, run, two_servers):  # noqa: F811
    """The provider as the ward's EHR, at which `reader` is a Practitioner."""
    run(f"sso add-ehr ward --issuer {provider.fhir_url} {CLIENT} --frame-origin {provider.issuer}")
    provider.add_user("reader", fhirUser=f"{provider.fhir_url}/Practitioner/7")
    return provider
