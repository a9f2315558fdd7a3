"""OpenID Connect's code flow with PKCE. Authlib words the requests and judges the ID token.

Only addresses that the configured issuer publishes are requested. No token is kept, and nothing is cached, so
a provider's new keys hold at once.
"""

import json
import re
import secrets
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, field
from typing import Any
from urllib.parse import quote

import httpx
from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri, prepare_token_request
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import ClaimError, ExpiredTokenError, JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from auricle.errors import AuricleError
from auricle.fhir.client.connection import Connection, is_header_safe
from auricle.fhir.client.transport import Answer, Transport
from auricle.fhir.elements import Resource, at, items, printable, strings, text
from auricle.service.auth import providers
from auricle.service.auth.logins import LoginRefused
from auricle.service.db.encryption import seal, unseal
from auricle.service.db.tables.auth import IdentityProvider

PENDING_LIFE_S = 900
LAUNCH_SCOPE = "launch openid fhirUser"

_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_LEEWAY_S, _TIMEOUT_S = 30, 5
_FAULTS = {
    "iss": "is from another issuer",
    "aud": "is meant for another client",
    "azp": "is meant for another client",
    "nonce": "belongs to another sign-in (its nonce differs)",
    "iat": "is dated in the future; check the clocks",
    "nbf": "is dated in the future; check the clocks",
}


class ProviderFailed(LoginRefused):
    """It cannot be reached, or does not answer as a provider does."""


@dataclass(frozen=True)
class Identity:
    issuer: str
    subject: str
    claims: Resource
    context: Resource = field(repr=False)  # the token response, in which an EHR names the patient
    note: str = ""  # as given to `begin`


@dataclass(frozen=True)
class _Pending:
    provider: str
    redirect_uri: str
    state: str
    nonce: str
    verifier: str
    began_s: float
    note: str


def begin(
    provider: IdentityProvider, redirect_uri: str, note: str = "", **parameters: str
) -> tuple[str, str]:
    """Where to send the browser, and what it must bring back in a cookie, sealed, for `finish`."""
    published = discover(provider)
    state = parameters.pop("state", None) or secrets.token_urlsafe(24)
    nonce, verifier = secrets.token_urlsafe(24), secrets.token_urlsafe(48)
    url = prepare_grant_uri(
        published["authorization_endpoint"],
        provider.client_id,
        "code",
        redirect_uri,
        _scope(provider, published),
        state,
        nonce=nonce,
        code_challenge=create_s256_code_challenge(verifier),
        code_challenge_method="S256",
        **parameters,
    )
    pending = _Pending(provider.name, redirect_uri, state, nonce, verifier, time.time(), note)
    return url, seal(json.dumps(asdict(pending)))


def provider_of(pending: str) -> str:
    """The name of the provider at which a sign-in began."""
    return _opened(pending).provider


def finish(provider: IdentityProvider, pending: str, answer: Mapping[str, str]) -> Identity:
    """`answer` is the query with which the browser came back. Raises LoginRefused, with the cause."""
    if not pending and re.fullmatch(
        r"[a-z_]{1,40}", answer.get("error", "")
    ):  # some refuse without the state
        raise LoginRefused(f"the provider did not sign you in: {answer['error']}")
    began = _opened(pending)
    if began.provider != provider.name or not _is_same(answer.get("state", ""), began.state):
        raise LoginRefused("the answer belongs to another sign-in (its state differs): begin again")
    if "error" in answer or not answer.get("code"):
        raise LoginRefused(f"the provider did not sign you in: {_said(answer) or 'it sent no code'}")
    published = discover(provider)
    if answer.get("iss", published["issuer"]) != published["issuer"]:  # RFC 9207
        raise LoginRefused("the answer is from another issuer")
    tokens = _redeem(provider, published, began, answer["code"])
    claims = _verified(provider, published, tokens, began.nonce)
    claims = _completed(provider, published, tokens, claims)
    return Identity(claims["iss"], claims["sub"], claims, tokens, began.note)


def claim(claims: Resource, name: str) -> Any:
    """A name may hold dots itself, as a URL does, or lead by them into an object."""
    return claims[name] if name in claims else at(claims, *name.split("."))


def discover(provider: IdentityProvider) -> Resource:
    """What the provider publishes: its issuer, endpoints and keys' address."""
    if provider.server:
        published = fetch(provider, f"{provider.issuer.rstrip('/')}/.well-known/smart-configuration")
        if not (text(published, "issuer") and text(published, "jwks_uri")):  # SMART 1 has neither
            issuer = providers.options(provider).openid_issuer or text(published, "issuer") or provider.issuer
            openid = _openid_configuration(provider, issuer)
            published |= {"issuer": openid["issuer"], "jwks_uri": openid.get("jwks_uri")}
    else:
        published = _openid_configuration(provider, provider.issuer)
    for key in ("authorization_endpoint", "token_endpoint", "jwks_uri"):
        _checked(text(published, key) or "", f"the provider's {key}")
    return published


def fetch(provider: IdentityProvider, url: str, access_token: str | None = None) -> Resource:
    headers = {"Authorization": f"Bearer {access_token}"} if is_header_safe(access_token or "") else {}
    answer = _send(provider, "GET", url, headers)
    if answer.status != 200 or not (document := _json(answer)):
        raise ProviderFailed(f"{printable(url)} gave no JSON document (status {answer.status})")
    return document


def _openid_configuration(provider: IdentityProvider, issuer: str) -> Resource:
    published = fetch(provider, f"{issuer.rstrip('/')}/.well-known/openid-configuration")
    if not providers.is_same_url(named := text(published, "issuer") or "", issuer):
        raise ProviderFailed(f"the provider calls its issuer {printable(named)!r}, and not {issuer!r}")
    return published


def _scope(provider: IdentityProvider, published: Resource) -> str:
    chosen = providers.options(provider)
    if chosen.scope or provider.server:
        return chosen.scope or LAUNCH_SCOPE
    # Some providers give a claim only under a scope of its name, and others refuse a scope that they lack.
    offered = [name for name in _wanted_claims(provider) if name in strings(published, "scopes_supported")]
    return " ".join(dict.fromkeys(["openid", "profile", "email", *offered]))


def _wanted_claims(provider: IdentityProvider) -> list[str]:
    chosen = providers.options(provider)
    return [chosen.groups_claim, *([chosen.patient_claim] if chosen.patient_server else [])]


def _opened(pending: str) -> _Pending:
    try:
        began = _Pending(**json.loads(unseal(pending)))
    except (AuricleError, ValueError, TypeError):
        raise LoginRefused(
            "this browser began no such sign-in, or kept no cookie of it: begin again"
        ) from None
    if time.time() - began.began_s > PENDING_LIFE_S:
        raise LoginRefused("the sign-in took too long: begin again")
    return began


def _redeem(provider: IdentityProvider, published: Resource, began: _Pending, code: str) -> Resource:
    body = prepare_token_request(
        "authorization_code", redirect_uri=began.redirect_uri, code=code, code_verifier=began.verifier
    )
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    url, headers, body = _client(provider, published).prepare("POST", published["token_endpoint"], form, body)
    answer = _send(provider, "POST", url, headers, body)
    tokens = _json(answer)
    if answer.status != 200 or "error" in tokens:
        kind = ProviderFailed if answer.status >= 500 else LoginRefused
        raise kind(f"the provider gave no token: {_said(tokens) or f'status {answer.status}'}")
    if not text(tokens, "id_token"):
        raise LoginRefused("the provider gave no ID token; it must grant this client the scope openid")
    return tokens


def _client(provider: IdentityProvider, published: Resource) -> ClientAuth:
    if not provider.sealed_secret:
        return ClientAuth(provider.client_id, None, "none")
    try:
        secret = unseal(provider.sealed_secret)
    except AuricleError:
        raise ProviderFailed("the client's secret was stored under another secret key") from None
    methods = strings(published, "token_endpoint_auth_methods_supported")
    if "client_secret_post" in methods and "client_secret_basic" not in methods:
        return ClientAuth(provider.client_id, secret, "client_secret_post")
    # RFC 6749, 2.3.1, has both escaped first, and Authlib leaves that to its caller.
    return ClientAuth(quote(provider.client_id, safe=""), quote(secret, safe=""), "client_secret_basic")


def _verified(provider: IdentityProvider, published: Resource, tokens: Resource, nonce: str) -> Resource:
    keys: Any = [key for key in items(fetch(provider, published["jwks_uri"]), "keys") if _can_verify(key)]
    try:
        registry = JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
        token = jwt.decode(tokens["id_token"], KeySet.import_key_set({"keys": keys}), registry=registry)
    except (JoseError, ValueError, TypeError, KeyError) as error:
        raise LoginRefused(f"the ID token is not signed with a key of the provider's ({error})") from None
    expected = {"iss": {"value": published["issuer"]}, "aud": {"value": provider.client_id}}
    # SMART does not ask an EHR to return the nonce. PKCE ties the code to this browser even so.
    has_nonce = not provider.server or "nonce" in token.claims
    request = {
        "nonce": nonce if has_nonce else None,
        "client_id": provider.client_id,
        "access_token": text(tokens, "access_token"),
    }
    try:
        CodeIDToken(token.claims, token.header, expected, request).validate(leeway=_LEEWAY_S)
    except ExpiredTokenError:
        raise LoginRefused(
            "the ID token has expired: begin again, and if this recurs, check the clocks"
        ) from None
    except ClaimError as error:
        raise LoginRefused(
            f"the ID token {_FAULTS.get(error.claim, f'has no valid {error.claim}')}"
        ) from None
    if not text(token.claims, "sub") or token.claims["iss"] != published["issuer"]:
        raise LoginRefused("the ID token names no one")
    return token.claims


def _can_verify(key: Resource) -> bool:
    return key.get("kty") in ("RSA", "EC") and key.get("use", "sig") == "sig"


def _completed(
    provider: IdentityProvider, published: Resource, tokens: Resource, claims: Resource
) -> Resource:
    """Many providers keep the ID token small, and give groups and names at their UserInfo endpoint."""
    url, access_token = text(published, "userinfo_endpoint"), text(tokens, "access_token")
    has_wanted = all(claim(claims, name) is not None for name in _wanted_claims(provider))
    if provider.server or not url or not access_token or (has_wanted and "name" in claims):
        return claims
    try:
        more = fetch(provider, url, access_token)
    except ProviderFailed:
        if any(claim(claims, name) is not None for name in _wanted_claims(provider)):
            return claims
        raise
    if more.get("sub") != claims["sub"]:
        raise LoginRefused("the provider's UserInfo is about someone else")
    return more | claims


def _send(
    provider: IdentityProvider, method: str, url: str, headers: dict[str, str], body: str | None = None
) -> Answer:
    address = _checked(url, "an address of the provider's").partition("?")[0]
    try:
        connection = Connection(address, ca_pem=providers.options(provider).ca_pem, timeout_s=_TIMEOUT_S)
        with closing(Transport(connection)) as transport:
            accept = {"Accept": "application/json"}
            return transport.send(method, httpx.URL(url), headers=accept | headers, content=body)
    except (AuricleError, httpx.InvalidURL) as error:
        raise ProviderFailed(str(error)) from None


def _checked(url: str, what: str) -> str:
    try:
        return providers.secure_url(url, what, query=True)
    except AuricleError as error:
        raise ProviderFailed(str(error)) from None


def _json(answer: Answer) -> Resource:
    try:
        return answer.json()
    except AuricleError:
        return {}


def _said(answer: Mapping[str, Any]) -> str:
    return printable(": ".join(str(answer[key]) for key in ("error", "error_description") if answer.get(key)))


def _is_same(given: str, expected: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), expected.encode())
