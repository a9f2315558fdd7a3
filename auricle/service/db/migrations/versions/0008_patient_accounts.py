"""Patients' own accounts and recordings."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "patient_accounts",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("number", sa.Text(), nullable=False),
        sa.Column("server", sa.Text()),
        sa.Column("patient", sa.Text(), nullable=False),
        sa.Column("name", sa.Text()),
        sa.Column("record_number", sa.Text()),
        sa.Column("birth_date", sa.Text()),
        sa.Column("sex", sa.Text()),
        sa.Column("restricted", sa.Boolean(), nullable=False),
        sa.Column("password_hash", sa.Text()),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("joined_at", sa.DateTime()),
        sa.Column("closed_at", sa.DateTime()),
        sa.Column("link_hash", sa.Text()),
        sa.Column("link_expires_at", sa.DateTime()),
        sa.Column("link_attempts", sa.Integer(), nullable=False),
        sa.Column("uploads", sa.Integer(), nullable=False),
        sa.Column("uploads_since", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_patient_accounts"),
        sa.UniqueConstraint("number", name="uq_patient_accounts_number"),
        sa.UniqueConstraint("link_hash", name="uq_patient_accounts_link_hash"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_patient_accounts_patient_server", "patient_accounts", ["patient", "server"], unique=True
    )
    op.create_table(
        "patient_sessions",
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("account_id", _SERIAL, nullable=False),
        sa.Column("remembered", sa.Boolean(), nullable=False),
        sa.Column("provider", sa.Text()),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("last_seen_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("token_hash", name="pk_patient_sessions"),
        _belongs("patient_sessions", "account_id", "patient_accounts"),
    )
    op.create_index("ix_patient_sessions_account_id", "patient_sessions", ["account_id"])
    op.create_table(
        "patient_recordings",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("account_id", _SERIAL, nullable=False),
        sa.Column("job_id", _SERIAL, nullable=False),
        sa.Column("file_sha256", sa.Text(), nullable=False),
        sa.Column("symptoms", sa.Text(), nullable=False),
        sa.Column("note", sa.Text()),
        sa.Column("recorded_at", sa.DateTime()),
        sa.Column("of_another", sa.Boolean(), nullable=False),
        sa.Column("reference", sa.Text()),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_patient_recordings"),
        sa.UniqueConstraint("job_id", name="uq_patient_recordings_job_id"),
        _belongs("patient_recordings", "account_id", "patient_accounts"),
        _belongs("patient_recordings", "job_id", "jobs"),
    )
    op.create_index("ix_patient_recordings_account_id", "patient_recordings", ["account_id"])
    op.create_index("ix_patient_recordings_reference", "patient_recordings", ["reference"])


def _belongs(table: str, column: str, owner: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{owner}.id"], name=f"fk_{table}_{column}", ondelete="CASCADE")
