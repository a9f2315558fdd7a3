"""A client for one FHIR server. Every URL passes `_own`, so nothing is ever requested elsewhere."""

import json
import random
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self
from urllib.parse import parse_qsl, unquote

import httpx
import tenacity

from auricle.fhir.client.capabilities import Capabilities
from auricle.fhir.client.connection import DEFAULT_SCOPE, Connection, is_header_safe
from auricle.fhir.client.tokens import Tokens
from auricle.fhir.client.transport import Answer, Transport, same_origin
from auricle.fhir.elements import Resource, at, entries, items, outcome_text, printable, reference_to, text
from auricle.fhir.errors import FhirError, is_passing
from auricle.fhir.profiles import Profile, resolved
from auricle.fhir.references import split_reference
from auricle.fhir.validation import check_resource

_FHIR_JSON = "application/fhir+json"
_MAX_REDIRECTS = 5
_FIRST_WAIT_S = 0.2
# A longer wait is for the caller to schedule.
_LONGEST_WAIT_S = 30.0
_CAPABILITIES_LIFE_S = 3600.0
_REMEMBERED_S = 60.0


@dataclass(frozen=True)
class Put:
    """A resource to store under its id. With `held`, the copy that it replaces, no change made since is lost."""

    resource: Resource
    held: Resource | None = None


class FhirClient:
    """Safe to share between threads. Keep one for each server: it holds the token and the capabilities."""

    def __init__(self, connection: Connection, attempts: int = 4) -> None:
        self.connection, self.url = connection, connection.url
        self._base = httpx.URL(f"{connection.url}/")
        self._attempts = attempts
        self._transport = Transport(connection)
        sign_in = connection.sign_in
        self._tokens = sign_in and Tokens(sign_in, connection.url, self._transport, self._scopes)
        self._described: tuple[float, Capabilities, Profile] | None = None
        self._remembered: dict[str, tuple[float, Resource]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    @property
    def capabilities(self) -> Capabilities:
        return self._description()[0]

    @property
    def profile(self) -> Profile:
        """The site's settings, over the profile that it named or that the server's statement suggests."""
        return self._description()[1]

    def _description(self) -> tuple[Capabilities, Profile]:
        if self._described is None or time.monotonic() > self._described[0]:
            try:
                stated = Capabilities.of(self.request("GET", "metadata").json())
            except FhirError as error:
                if not error.absent:
                    raise
                raise FhirError(f"{error}; is {self.url} the server's FHIR base URL?") from None
            profile = resolved(self.connection.profile, stated.identity)
            self._described = (
                time.monotonic() + _CAPABILITIES_LIFE_S,
                stated.without(profile.lacks),
                profile,
            )
        return self._described[1:]

    def _scopes(self) -> str:
        """These are needed before there is a token, so a profile is guessed from the public statement."""
        site, identity = self.connection.profile, self._described[1].identity if self._described else ""
        if not (site.base or site.scopes or self._described):
            answer = self._transport.send("GET", self._own("metadata"), headers={"Accept": _FHIR_JSON})
            if answer.status == 200 or is_passing(answer.status):
                identity = Capabilities.of(answer.checked().json()).identity
        return (resolved(site, identity).scopes or DEFAULT_SCOPE).replace("{url}", self.url)

    def read(self, reference: str) -> Resource:
        resource = self.request("GET", reference).json()
        if reference_to(resource) != reference:
            raise FhirError(f"asked for {reference}, the server gave {printable(reference_to(resource))}")
        return resource

    def find(self, reference: str) -> Resource | None:
        """As `read`, but None for what does not exist."""
        try:
            return self.read(reference)
        except FhirError as error:
            if error.absent:
                return None
            raise

    def find_again(self, reference: str) -> Resource | None:
        """As `find`, for what every report shares and no one changes: it is asked for once a minute."""
        until, found = self._remembered.get(reference, (0.0, None))
        if time.monotonic() > until and (found := self.find(reference)):
            self._remembered[reference] = (time.monotonic() + _REMEMBERED_S, found)
        return found

    def search(self, kind: str, parameters: Mapping[str, str | Sequence[str]]) -> Iterator[Resource]:
        """Every match, page by page. A server may ignore a parameter, so check what matters."""
        for page, _ in self.pages(kind, parameters):
            yield from entries(page, kind)

    def pages(
        self, kind: str, parameters: Mapping[str, str | Sequence[str]], resume_at: str | None = None
    ) -> Iterator[tuple[Resource, str | None]]:
        """Each Bundle of a search, with the address of the next."""
        if (size := self.connection.profile.page_size) and parameters.get("_count") != "1":
            parameters = {**parameters, "_count": str(size)}
        url: httpx.URL | None = (
            self._own(resume_at) if resume_at else self._own(kind).copy_with(params=parameters)
        )
        seen = set()
        while url is not None:
            if url in seen:
                raise FhirError(f"the server's pages of {kind} run in a circle")
            seen.add(url)
            answer = self.request("GET", url)
            page = answer.json()
            if page.get("resourceType") != "Bundle":
                raise FhirError(f"{answer.request} gave no Bundle. {outcome_text(page)}".strip())
            links = (text(link, "url") for link in items(page, "link") if link.get("relation") == "next")
            following = next(links, None)
            url = self._own(following, answer.url) if following else None
            yield page, None if url is None else str(url)

    def create(self, resource: Resource, unless: str | None = None, held: Resource | None = None) -> str:
        """The new `Type/id`. `unless` is a search; with a match, that is returned and nothing is made.

        `held` is a resource of the server's that this one was made from.
        """
        check_resource(resource, held)
        body = {name: value for name, value in resource.items() if name != "id"}
        kind = resource["resourceType"]
        answer = self.request("POST", kind, body, {"If-None-Exist": unless} if unless else {}, bool(unless))
        location = answer.headers.get("location") or answer.headers.get("content-location")
        _, made = split_reference(location or (reference_to(answer.json()) if answer.content else None))
        if made is None and unless:  # Azure answers a match with a bare 200
            made = next(map(reference_to, self.search(kind, dict(parse_qsl(unless)))), None)
        if made is None or not made.startswith(f"{kind}/"):
            raise FhirError(f"{answer.request} did not say what it created")
        return made

    def update(self, resource: Resource, held: Resource | None = None) -> None:
        check_resource(resource, held)
        self._remembered.pop(reference_to(resource), None)
        version = self._if_match(held)
        self.request("PUT", reference_to(resource), resource, {"If-Match": version} if version else {})

    def transaction_of(self, puts: Sequence[Put]) -> Resource:
        entry = []
        for put in puts:
            request = {"method": "PUT", "url": reference_to(put.resource)}
            request |= {"ifMatch": version} if (version := self._if_match(put.held)) else {}
            entry.append(
                {"fullUrl": f"{self.url}/{request['url']}", "resource": put.resource, "request": request}
            )
        return {"resourceType": "Bundle", "type": "transaction", "entry": entry}

    def transact(self, puts: Sequence[Put]) -> None:
        """Some servers run a transaction as a batch, and hide failures inside a 200."""
        for put in puts:
            check_resource(put.resource, put.held)
            self._remembered.pop(reference_to(put.resource), None)
        results = items(self.request("POST", "", self.transaction_of(puts)).json(), "entry")
        if len(results) != len(puts):
            raise FhirError(f"the server answered for {len(results)} of {len(puts)} entries")
        for put, result in zip(puts, results, strict=True):
            code = str(at(result, "response", "status")).strip()[:3]
            status = int(code) if code.isdecimal() else 0
            if not 200 <= status < 300:
                said = outcome_text(at(result, "response", "outcome") or result.get("resource"))
                raise FhirError(
                    f"PUT {reference_to(put.resource)} failed with {status or 'no status'}{said and f': {said}'}",
                    passing=is_passing(status),
                    status=status,
                )

    def _if_match(self, held: Resource | None) -> str | None:
        version = text(held, "meta", "versionId")
        return f'W/"{version}"' if version and is_header_safe(version) and self.profile.if_match else None

    def export_lines(self, url: str, needs_token: bool) -> Iterator[bytes]:
        """The lines of one of an export's files."""
        token = self._tokens.current() if self._tokens else self.connection.token
        bearer = {"Authorization": f"Bearer {token}"} if token and needs_token else {}
        return self._transport.lines(
            self._own(url, of_export=True), {"Accept": "application/fhir+ndjson"} | bearer
        )

    def request(
        self,
        method: str,
        target: str | httpx.URL,
        body: Resource | None = None,
        headers: Mapping[str, str] | None = None,
        repeatable: bool = True,
        of_export: bool = False,
    ) -> Answer:
        """What is not `repeatable` may have been done though its answer was lost, so only a 429 repeats it."""

        def worth_repeating(error: BaseException) -> bool:
            return (
                isinstance(error, FhirError)
                and error.passing
                and error.status != 412  # the resource has to be read again first
                and (repeatable or error.status == 429)
                and (error.retry_after_s or 0) <= _LONGEST_WAIT_S
            )

        retrying = tenacity.Retrying(
            stop=tenacity.stop_after_attempt(self._attempts),
            retry=tenacity.retry_if_exception(worth_repeating),
            wait=_wait_s,
            reraise=True,
        )
        sent = {"Accept": _FHIR_JSON, "Cache-Control": "no-cache", **(headers or {})}
        if body is not None:
            sent |= {"Content-Type": f"{_FHIR_JSON}; charset=utf-8", "Prefer": "return=minimal"}
        content = None if body is None else json.dumps(body, allow_nan=False, separators=(",", ":")).encode()
        return retrying(self._follow, method, self._own(target, of_export=of_export), sent, content)

    def _follow(self, method: str, url: httpx.URL, headers: dict[str, str], content: bytes | None) -> Answer:
        for _ in range(_MAX_REDIRECTS):
            answer = self._authorised(method, url, headers, content)
            moved = answer.status in ((301, 302, 303, 307, 308) if method == "GET" else (307, 308))
            if not moved or "location" not in answer.headers:
                return answer.checked()
            url = self._own(answer.headers["location"], url)
        raise FhirError(f"{answer.request} is redirected more than {_MAX_REDIRECTS} times")

    def _authorised(
        self, method: str, url: httpx.URL, headers: dict[str, str], content: bytes | None
    ) -> Answer:
        def send(token: str | None) -> Answer:
            bearer = {"Authorization": f"Bearer {token}"} if token else {}
            return self._transport.send(method, url, headers=headers | bearer, content=content)

        if not self._tokens:
            return send(self.connection.token)
        answer = send(token := self._tokens.current())
        # A server that restarts forgets its tokens before they expire.
        return send(self._tokens.current(refused=token)) if answer.status == 401 else answer

    def _own(
        self, target: str | httpx.URL, relative_to: httpx.URL | None = None, of_export: bool = False
    ) -> httpx.URL:
        """The whole URL, if it lies under the base URL. Another path may be another tenant's.

        What is `of_export` may also lie under one of the profile's `export_urls`.
        """
        try:
            url = (relative_to or self._base).join(target) if target else httpx.URL(self.url)
        except (httpx.InvalidURL, ValueError):
            raise FhirError(f"the server names an invalid URL: {printable(str(target))}") from None
        path = unquote(url.path).replace("\\", "/")
        climbs = any(segment.partition(";")[0] == ".." for segment in path.split("/"))
        others = self.connection.profile.export_urls if of_export else ()
        bases = [self._base, *(httpx.URL(f"{other.rstrip('/')}/") for other in others)]
        inside = any(f"{url.path}/".startswith(base.path) and same_origin(url, base) for base in bases)
        if climbs or url.userinfo or not inside:
            named = printable(str(url.copy_with(query=None, fragment=None, userinfo=b"")))
            advice = "; if it is the server's own, set the profile's export_urls" * of_export
            raise FhirError(
                f"refused to request {named}, which is outside the configured server {self.url}{advice}"
            )
        return url


def _wait_s(state: tenacity.RetryCallState) -> float:
    asked_s: float | None = getattr(state.outcome and state.outcome.exception(), "retry_after_s", None)
    if asked_s is not None:
        return asked_s
    return min(_FIRST_WAIT_S * 2.0 ** (state.attempt_number - 1), _LONGEST_WAIT_S) * random.uniform(
        0.75, 1.25
    )
