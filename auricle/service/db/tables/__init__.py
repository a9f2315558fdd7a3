"""Every table. A change here needs a migration, and a test fails until it has one."""

from auricle.service.db.tables import (
    analyses,
    audit,
    auth,
    cds,
    charts,
    jobs,
    patients,
    policy,
    reviews,
    servers,
)
from auricle.service.db.tables.base import Base

# Importing a module adds its tables to `Base.metadata`.
__all__ = [
    "Base",
    "analyses",
    "audit",
    "auth",
    "cds",
    "charts",
    "jobs",
    "patients",
    "policy",
    "reviews",
    "servers",
]
