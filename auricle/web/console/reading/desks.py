"""The results that are being read, held in memory, since two weeks of beats take too long to load at each move."""

import threading
from collections import OrderedDict

from sqlalchemy.orm import Session

from auricle.core.model.analysis import Analysis
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.reviews import results

_MOST_HELD, _MOST_BEATS = 32, 6_000_000  # some 200 MB, or four recordings of two weeks
_held: OrderedDict[tuple[object, ...], results.Desk] = OrderedDict()
_lock = threading.Lock()


def load(session: Session, row: StoredAnalysis) -> results.Desk:
    """The desk as it is now, which is then held."""
    desk = results.desk(session, row)
    with _lock:
        _held[_key(row)] = desk
        _held.move_to_end(_key(row))
        while len(_held) > _MOST_HELD or (len(_held) > 1 and _beats_held() > _MOST_BEATS):
            _held.popitem(last=False)
    return desk


def at_least(session: Session, row: StoredAnalysis, revision: int) -> Analysis:
    """The analysis at this revision or a later one."""
    with _lock:
        if (desk := _held.get(_key(row))) and desk.revision >= revision:
            _held.move_to_end(_key(row))
            return desk.analysis
    return load(session, row).analysis


def _key(row: StoredAnalysis) -> tuple[object, ...]:
    """Not the id alone, which a restored database may give to another result."""
    return row.id, row.created_at, row.result_sha256


def _beats_held() -> int:
    return sum(len(desk.analysis.beats or ()) for desk in _held.values())
