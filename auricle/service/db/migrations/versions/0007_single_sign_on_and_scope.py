"""Identity providers, launches and the servers that a user may see."""

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    pass
