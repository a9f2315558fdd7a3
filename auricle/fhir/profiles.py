"""Server profiles: what a kind of server, or one site's, needs beyond its CapabilityStatement."""

import re
import tomllib
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from auricle.errors import InputError

_Coding = Annotated[str, Field(pattern=r"^[^|\s]+\|[^|\s][^|]*(\|.+)?$")]
_Url = Annotated[str, Field(pattern=r"^https?://[^/\s@?#]+(/[^\s?#]*)?$")]
_Feature = Annotated[
    str, Field(pattern=r"^(transaction|updateCreate|conditionalCreate|export|[A-Z]\w+\.(create|update))$")
]
_Performer = Annotated[str, Field(pattern=r"^(Practitioner|PractitionerRole|Organization)/[\w.-]+$")]
_EXAMPLES = {
    "meta_security": "SYSTEM|CODE",
    "meta_tag": "SYSTEM|CODE",
    "note_type": "SYSTEM|CODE|DISPLAY",
    "performer": "Practitioner/ID or Organization/ID",
    "lacks": "transaction, updateCreate, conditionalCreate, export, TYPE.create or TYPE.update",
    "export_urls": "an http(s) address",
}


class Profile(BaseModel):
    """A site stores the settings that it chose, so only add fields, with defaults."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    base: str | None = None  # the built-in profile that fills in the rest; None guesses it
    required: tuple[str, ...] = ()  # settings that only the site can give
    lacks: tuple[_Feature, ...] = ()  # whatever the statement claims
    scopes: str | None = None  # `{url}` stands for the base URL

    meta_source: Annotated[str, Field(pattern=r"^\S+$")] | None = None
    meta_security: tuple[_Coding, ...] = ()
    meta_tag: tuple[_Coding, ...] = ()
    owner_labels: tuple[str, ...] = ()  # systems of security labels that every resource needs
    performer: _Performer | None = None
    note_type: _Coding | None = None
    note_needs_encounter: bool = False
    unsigned_notes: bool = True
    strict_documents: bool = False
    forms: tuple[Literal["text", "html", "pdf"], ...] = Field(default=("text", "html", "pdf"), min_length=1)
    versioned_references: bool = True
    result_extensions: bool = True
    signer_references: bool = True
    moves_patients: bool = True
    if_match: bool = True
    max_body_bytes: Annotated[int, Field(ge=20_000)] | None = None

    page_size: Annotated[int, Field(ge=1, le=10_000)] | None = None
    search_needs_patient: bool = False
    export_urls: tuple[_Url, ...] = ()
    subscription_status: Literal["requested", "active"] = "requested"
    deletion_extension: str | None = None

    @property
    def chosen(self) -> dict[str, Any]:
        """The settings that were given, as JSON."""
        return self.model_dump(mode="json", exclude_unset=True)

    @property
    def missing(self) -> list[str]:
        """The required settings that have no value."""
        return [name for name in self.required if not getattr(self, name, None)]


def built_in_names() -> list[str]:
    return list(_built_ins())


def site_profile(settings: Mapping[str, Any]) -> Profile:
    """Check a site's settings. One value may stand for a list of one."""
    lists = {name for name, field in Profile.model_fields.items() if isinstance(field.default, tuple)}
    given = {k: [v] if k in lists and isinstance(v, str) else v for k, v in settings.items()}
    try:
        profile = Profile.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        if first["type"] == "extra_forbidden":
            known = ", ".join(Profile.model_fields)
            raise InputError(f"a profile has no setting {name[:80]!r}; it has {known}") from None
        why = f"give {_EXAMPLES[name]}" if name in _EXAMPLES else first["msg"]
        raise InputError(f"the profile's {name}: {why}") from None
    if profile.base not in (None, *_built_ins()):
        raise InputError(f"there is no profile {profile.base!r}; choose from {', '.join(_built_ins())}")
    return profile


def named_or_read(name_or_path: str) -> dict[str, Any]:
    """The settings that a built-in profile's name, `auto`, or a TOML file stands for."""
    if name_or_path == "auto":
        return {}
    if name_or_path in _built_ins():
        return {"base": name_or_path}
    try:
        return tomllib.loads(Path(name_or_path).read_text(encoding="utf-8-sig"))
    except OSError:
        names = ", ".join(["auto", *_built_ins()])
        raise InputError(f"{name_or_path!r} is neither a readable file nor one of {names}") from None
    except ValueError as error:
        raise InputError(f"{name_or_path} is not valid TOML: {error}") from None


def resolved(site: Profile, identity: str) -> Profile:
    """The site's settings over its base, which `identity`, from the CapabilityStatement, may have to suggest."""
    return _over_base(site.model_dump_json(exclude_unset=True), site.base or _guess(identity))


@lru_cache(maxsize=64)
def _over_base(site_json: str, base: str) -> Profile:
    settings = {name: value for name, value in _built_ins()[base].items() if name != "recognised_by"}
    return site_profile(settings | Profile.model_validate_json(site_json).chosen | {"base": base})


def _guess(identity: str) -> str:
    marks = ((name, settings.get("recognised_by")) for name, settings in _built_ins().items())
    return next((name for name, mark in marks if mark and re.search(mark, identity, re.I)), "generic")


@cache
def _built_ins() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name("profiles.toml").read_text(encoding="utf-8"))
