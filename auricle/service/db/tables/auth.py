"""Users, sign-in and API tokens."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column

from auricle.service.db.column_types import Serial, now
from auricle.service.db.tables.base import Base


class User(Base):
    __tablename__ = "users"
    __table_args__ = (Index(None, "provider", "issuer", "subject", unique=True),)

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    full_name: Mapped[str] = mapped_column(default="")
    role: Mapped[str]
    password_hash: Mapped[str]  # empty for a user of a provider
    active: Mapped[bool] = mapped_column(default=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    servers: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))  # as a clinician; None is all

    # Who vouches for a user without a password, and what they said at the last sign-in.
    provider: Mapped[str | None]
    issuer: Mapped[str | None]
    subject: Mapped[str | None]
    groups: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    fhir_user: Mapped[str | None]  # Practitioner/ID or PractitionerRole/ID, on the server that launched them


class IdentityProvider(Base):
    """An OpenID provider, or with `server` an EHR that may launch the console."""

    __tablename__ = "identity_providers"

    name: Mapped[str] = mapped_column(primary_key=True)
    issuer: Mapped[str]  # of an EHR, the `iss` that it launches with
    client_id: Mapped[str]
    sealed_secret: Mapped[str | None]
    server: Mapped[str | None] = mapped_column(ForeignKey("servers.name", ondelete="CASCADE"))
    options: Mapped[dict[str, Any]]  # an auth.providers.Options
    replaces_passwords: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[datetime] = mapped_column(default=now)


class GroupRole(Base):
    """What the members of a provider's group may do."""

    __tablename__ = "group_roles"

    provider: Mapped[str] = mapped_column(
        ForeignKey("identity_providers.name", ondelete="CASCADE"), primary_key=True
    )
    group: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[str]
    servers: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))  # None is all


class LoginSession(Base):
    __tablename__ = "login_sessions"

    token_hash: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    last_seen_at: Mapped[datetime] = mapped_column(default=now)
    server: Mapped[str | None]  # with `patient`, the chart that it was launched from
    patient: Mapped[str | None]
    # The restricted results for which a reason was given.
    reasons_given: Mapped[list[int] | None] = mapped_column(JSON(none_as_null=True))


class LoginAttempt(Base):
    __tablename__ = "login_attempts"
    __table_args__ = (Index(None, "name", "at"), Index(None, "address", "at"))

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    name: Mapped[str]
    address: Mapped[str]
    at: Mapped[datetime] = mapped_column(default=now)


class ApiToken(Base):
    __tablename__ = "api_tokens"

    name: Mapped[str] = mapped_column(primary_key=True)
    token_hash: Mapped[str] = mapped_column(unique=True)
    server: Mapped[str | None]  # the only one that it may reach, if any
    needs_reason: Mapped[bool] = mapped_column(
        default=False, server_default=false()
    )  # for a restricted result
    created_at: Mapped[datetime] = mapped_column(default=now)
