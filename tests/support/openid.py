"""An independent OpenID provider on loopback, which can also stand for an EHR, and can spoil what it issues."""

import base64
import hashlib
import json
import re
import threading
from urllib.parse import parse_qsl, urlsplit

import flask
import httpx
import jwt
import pytest
from werkzeug.serving import WSGIRequestHandler, make_server

CLIENT = "--client-id auricle --client-secret-stdin"  # it takes any secret, but no client without one


class _Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


class Provider:
    """oidc-provider-mock. It knows neither PKCE nor SMART, so both are added here, as their standards word them."""

    def __init__(self):
        app = pytest.importorskip("oidc_provider_mock").app(require_nonce=True)
        app.wsgi_app = app.wsgi_app.app  # without the debugger
        app.before_request(self._before)
        app.after_request(self._after)
        app.add_url_rule("/fhir/.well-known/smart-configuration", view_func=self._smart_configuration)
        app.add_url_rule("/fhir/Practitioner/<key>", view_func=self._practitioner)
        app.add_url_rule("/chart", view_func=self._chart)
        self._server = make_server("127.0.0.1", 0, app, threaded=True, request_handler=_Quiet)
        self.issuer = f"http://localhost:{self._server.server_port}"  # to a browser, another site
        self.fhir_url = f"{self.issuer}/fhir"
        self.http = httpx.Client(trust_env=False, verify=False)
        self.reset()

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def reset(self):
        self.claims = {}  # in place of the ID token's own; None removes one
        self.signer = None  # a key and an algorithm, in place of the provider's
        self.published = {}  # in place of what its configuration says
        self.launches = {}  # for each launch, its context
        self.is_smart_1 = False
        self.asked, self.paths, self._by_code = {}, [], {}

    def add_user(self, subject, **claims):
        self.http.put(f"{self.issuer}/users/{subject}", json=claims).raise_for_status()

    def answer(self, url, subject):
        """Where the provider sends the browser, once `subject` has signed in at `url`."""
        return self.http.post(url, data={"sub": subject} if subject else {"action": "deny"}).headers[
            "Location"
        ]

    def sign_in(self, client, start, subject):
        """Auricle's response when a test client comes back."""
        return client.get(self.answer(client.get(start).location, subject))

    def launch(self, patient, **context):
        """The address with which the EHR opens Auricle."""
        self.launches[handle := str(len(self.launches))] = {"patient": patient, **context}
        return str(httpx.URL("/smart/launch", params={"iss": self.fhir_url, "launch": handle}))

    def _before(self):
        self.paths.append(flask.request.path)
        if flask.request.path != "/oauth2/token":
            return None
        asked, form = self._by_code.get(flask.request.form["code"], {}), flask.request.form
        challenge = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest())
        if asked.get("code_challenge") != challenge.decode().rstrip("="):
            return {"error": "invalid_grant", "error_description": "PKCE failed"}, 400
        return None

    def _after(self, response):
        request = flask.request
        if request.path == "/oauth2/authorize":
            self.asked = request.args.to_dict()
            self._by_code[dict(parse_qsl(urlsplit(response.location or "").query)).get("code")] = self.asked
            response.data = re.sub(rb"<link.*?>", b"", response.data, flags=re.S)  # a stylesheet from a CDN
        elif request.path == "/oauth2/token" and response.status_code == 200:
            context = self.launches.get(self._by_code[request.form["code"]].get("launch"), {})
            response.data = json.dumps(response.json | context | self._spoilt(response.json["id_token"]))
        elif request.path.endswith("-configuration") and response.status_code == 200:
            response.data = json.dumps(_known(response.json | self.published))
        return response

    def _spoilt(self, token):
        if not (self.claims or self.signer):
            return {}
        own = flask.g.oidc_provider_mock_storage.jwk
        key, algorithm = self.signer or (own.get_private_key(), "RS256")
        claims = _known(jwt.decode(token, options={"verify_signature": False}) | self.claims)
        signed = jwt.PyJWS().encode(
            json.dumps(claims).encode(), key, algorithm, {"kid": own.as_dict()["kid"]}
        )
        return {"id_token": signed}

    def _smart_configuration(self):
        return {
            **({} if self.is_smart_1 else {"issuer": self.issuer, "jwks_uri": f"{self.issuer}/jwks"}),
            "authorization_endpoint": f"{self.issuer}/oauth2/authorize",
            "token_endpoint": f"{self.issuer}/oauth2/token",
        }

    def _practitioner(self, key):
        assert flask.request.authorization.token
        return {"resourceType": "Practitioner", "id": key, "name": [{"text": f"Dr Placeholder {key}"}]}

    def _chart(self):
        return flask.render_template_string(
            '<iframe src="{{ request.args.app }}" width=1100 height=700></iframe>'
        )


def _known(values):
    return {name: value for name, value in values.items() if value is not None}


@pytest.fixture(scope="session")
def running_provider():
    with Provider() as started:
        yield started


@pytest.fixture
def provider(running_provider):
    running_provider.reset()
    return running_provider
