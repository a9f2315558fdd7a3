"""For commands that must not make a site where there is none."""

from auricle.config import environment
from auricle.errors import AuricleError


def require_site() -> None:
    """A mistyped home must not pass for a site that holds nothing."""
    if not environment.has_database():
        raise AuricleError(
            f"there is no site in {environment.home()}: set AURICLE_HOME or AURICLE_DATABASE_URL"
        )
