"""Record numbers, birth dates and the figures that a patient's history plots."""

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    pass
