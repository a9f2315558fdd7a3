"""Results that were stored without their patient's record number, which only the server can give."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("analyses", sa.Column("identity_due_at", sa.DateTime()))
    op.create_index("ix_analyses_identity_due_at", "analyses", ["identity_due_at"])
    op.execute(
        "UPDATE analyses SET identity_due_at = created_at WHERE server IS NOT NULL AND patient IS NOT NULL"
    )
