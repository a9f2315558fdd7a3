"""Where Auricle keeps its state and finds its data."""

import os
from datetime import UTC, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from platformdirs import user_data_path

from auricle.errors import AuricleError


def home() -> Path:
    return Path(os.environ.get("AURICLE_HOME") or user_data_path("auricle")).expanduser()


def data_dir() -> Path:
    """The folder of public databases."""
    return Path(os.environ.get("AURICLE_DATA") or home() / "data").expanduser()


def embedded_database() -> Path:
    return home() / "auricle.sqlite3"


def database_url() -> str:
    return os.environ.get("AURICLE_DATABASE_URL") or f"sqlite:///{embedded_database()}"


def has_database() -> bool:
    """Whether a site has been set up here. Asking creates nothing."""
    return bool(os.environ.get("AURICLE_DATABASE_URL")) or embedded_database().exists()


def broker_url() -> str | None:
    return os.environ.get("AURICLE_BROKER_URL") or None


def time_zone() -> tzinfo:
    """The site's clock."""
    name = os.environ.get("AURICLE_TIME_ZONE")
    try:
        return ZoneInfo(name) if name else UTC
    except (KeyError, ValueError, OSError):
        raise AuricleError(
            f"AURICLE_TIME_ZONE must name a zone such as Europe/Lisbon, not {name!r}"
        ) from None


def fonts() -> list[Path]:
    """Font files, or folders of them, for the scripts that a PDF's own font lacks."""
    return [Path(name).expanduser() for name in os.environ.get("AURICLE_FONTS", "").split(os.pathsep) if name]
