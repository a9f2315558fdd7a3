"""Readers' edits, and signatures that can be amended."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "readings",
        sa.Column("analysis_id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("steps", sa.JSON(), nullable=False),
        sa.Column("undone", sa.JSON(), nullable=False),
        sa.Column("changed_by", sa.Text(), nullable=False),
        sa.Column("changed_at", sa.DateTime(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("category", sa.Text(), nullable=False),
        sa.Column("event_urgency", sa.Text()),
        sa.Column("probability", sa.Double()),
        sa.Column("burden", sa.Double()),
        sa.Column("af_on_ecg", sa.Boolean()),
        sa.Column("analysable_share", sa.Double(), nullable=False),
        sa.Column("advice_codes", sa.Text()),
        sa.ForeignKeyConstraint(["analysis_id"], ["analyses.id"], name="fk_readings_analysis_id"),
        sa.PrimaryKeyConstraint("analysis_id", name="pk_readings"),
    )
    # SQLite cannot drop a constraint, so there the table is copied.
    with op.batch_alter_table("reviews") as reviews:
        reviews.add_column(sa.Column("version", sa.Integer(), nullable=False, server_default="1"))
        for name in ("practitioner", "conclusion", "urgency", "status", "reason"):
            reviews.add_column(sa.Column(name, sa.Text()))
        reviews.add_column(sa.Column("edits", sa.JSON()))
        reviews.add_column(sa.Column("kinds", sa.JSON()))
        reviews.add_column(sa.Column("changes_findings", sa.Boolean()))
        reviews.add_column(sa.Column("amended_at", sa.DateTime()))
        reviews.drop_constraint("uq_reviews_analysis_id", type_="unique")
        reviews.create_unique_constraint("uq_reviews_analysis_id_version", ["analysis_id", "version"])
