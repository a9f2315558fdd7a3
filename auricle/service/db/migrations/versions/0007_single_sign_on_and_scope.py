"""Identity providers, launches and the servers that a user may see."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    # Users stored earlier get no list of servers, and so keep them all.
    op.add_column("users", sa.Column("servers", sa.JSON()))
    op.add_column("users", sa.Column("groups", sa.JSON()))
    for name in ("provider", "issuer", "subject", "fhir_user"):
        op.add_column("users", sa.Column(name, sa.Text()))
    op.create_index(
        "ix_users_provider_issuer_subject", "users", ["provider", "issuer", "subject"], unique=True
    )
    op.add_column("login_sessions", sa.Column("server", sa.Text()))
    op.add_column("login_sessions", sa.Column("patient", sa.Text()))
    op.add_column("login_sessions", sa.Column("reasons_given", sa.JSON()))
    op.add_column(
        "api_tokens", sa.Column("needs_reason", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_table(
        "identity_providers",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("issuer", sa.Text(), nullable=False),
        sa.Column("client_id", sa.Text(), nullable=False),
        sa.Column("sealed_secret", sa.Text()),
        sa.Column("server", sa.Text()),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("replaces_passwords", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_identity_providers"),
        sa.ForeignKeyConstraint(
            ["server"], ["servers.name"], name="fk_identity_providers_server", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "group_roles",
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("group", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("servers", sa.JSON()),
        sa.PrimaryKeyConstraint("provider", "group", name="pk_group_roles"),
        sa.ForeignKeyConstraint(
            ["provider"], ["identity_providers.name"], name="fk_group_roles_provider", ondelete="CASCADE"
        ),
    )
