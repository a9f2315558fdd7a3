"""For every template of a series, the exact number of templates within a tolerance of it.

Values become ranks, so a template's neighbours fill a box of ranks. Each axis is cut into slabs that hold
equally many templates. A summed-area table counts the box with its faces moved down to slab edges, and
bitsets then count the few templates between each moved face and the true one. On a coarse sampling grid
most faces lie on an edge already.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.signedinteger[Any]]  # of 32 bits where there is one for each template

_SLAB_TEMPLATES = 768  # thinner slabs cost more in calls than they save in bits
_MAX_CELLS = 2**21  # 8 MB of table
_MAX_TEMPLATES = 150_000  # counted at once
_MAX_WORDS = 2**15  # bitsets handled at once, so that they stay in the processor's cache


def count_neighbours(
    series: NDArray[np.float64], starts: Integers, dimension: int, tolerance: float
) -> tuple[Integers, Integers]:
    """Counts, self included, among the templates at `starts`: of `dimension` values, and of one more.

    That last value alone may be NaN, which is near to nothing.
    """
    counts = np.empty((2, len(starts)), np.int32)
    for low, high in list(_bands(series[starts], tolerance)):
        near = ((series >= low - tolerance) & (series <= high + tolerance))[starts]
        own = ((series >= low) & (series <= high))[starts]
        counts[:, own] = _count(*_ranked(series, starts[near], dimension + 1), tolerance)[:, own[near]]
    return counts[0], counts[1]


def _bands(firsts: NDArray[np.float64], tolerance: float) -> Iterator[tuple[float, float]]:
    """Ranges of the first value, whose templates are counted with those near them, so that memory is bounded."""
    ordered, start = np.sort(firsts), 0
    while start < len(ordered):
        low = ordered[start]
        high = ordered[min(ordered.searchsorted(low - tolerance) + _MAX_TEMPLATES, len(ordered) - 1)]
        # A band narrower than its margins would repeat much work and spare little memory.
        high = high if high == ordered[-1] else max(high - tolerance, low + tolerance)
        yield low, high
        start = int(ordered.searchsorted(high, "right"))


def _ranked(
    series: NDArray[np.float64], starts: Integers, length: int
) -> tuple[NDArray[np.float64], Integers]:
    """The distinct values of these templates, and the templates as ranks among them, in columns."""
    places = starts + np.arange(length, dtype=np.int32)[:, None]
    used = np.zeros(len(series), bool)
    used[places] = True
    values, ranks = np.unique(series[used], return_inverse=True)
    return values, ranks.astype(np.int32)[np.cumsum(used, dtype=np.int32)[places] - 1]


def _count(values: NDArray[np.float64], ranks: Integers, tolerance: float) -> Integers:
    lows = np.searchsorted(values, values - tolerance).astype(np.int32)
    highs = np.where(
        np.isnan(values), lows, values.searchsorted(values + tolerance, "right").astype(np.int32)
    )
    edges = _slab_edges(ranks, len(values)).astype(np.int32)
    slab_of = edges.searchsorted(np.arange(len(values) + 1), "right").astype(np.int32) - 1

    counts = _count_whole_slabs(slab_of[ranks], slab_of[lows][ranks], slab_of[highs][ranks], len(edges))
    faces = [(edges[slab_of[lows]], edges[slab_of[highs]])] * len(ranks)
    for axis in range(len(ranks)):
        _move_faces(counts, ranks, faces, axis, (lows, highs), edges)
        faces[axis] = (lows, highs)
    return counts


def _slab_edges(ranks: Integers, distinct: int) -> Integers:
    """The first rank of each slab, then the end. A value that many share ends its slab."""
    axes, size = ranks.shape
    slabs = max(1, min(size // _SLAB_TEMPLATES, int(_MAX_CELLS ** (1 / axes)) - 1))
    if distinct**axes <= min(_MAX_CELLS, 40 * size):
        return np.arange(distinct + 1)
    below = np.concatenate([[0], np.cumsum(np.bincount(ranks.ravel(), minlength=distinct))])
    return np.union1d(np.searchsorted(below, np.linspace(0, ranks.size, slabs + 1)), [distinct])


def _count_whole_slabs(slabs: Integers, lows: Integers, highs: Integers, side: int) -> Integers:
    axes, size = slabs.shape
    table = np.zeros((side,) * axes, np.int32)
    cells, members = np.unique(np.ravel_multi_index(tuple(slabs + 1), table.shape), return_counts=True)
    table.flat[cells] = members
    for axis in range(axes - 1):
        # Plane by plane is several times faster than cumsum along an outer axis.
        planes = np.moveaxis(table, axis, 0)
        for index in range(1, side):
            planes[index] += planes[index - 1]
    np.cumsum(table, axis=-1, out=table)

    counts, flat = np.zeros((2, size), np.int32), table.ravel()
    for corner in product((False, True), repeat=axes - 1):
        line = sum((lows if low else highs)[a] * side ** (axes - 1 - a) for a, low in enumerate(corner))
        sign = (-1) ** sum(corner)
        counts[0] += sign * flat[line + side - 1]
        counts[1] += sign * (flat[line + highs[-1]] - flat[line + lows[-1]])
    return counts


def _move_faces(
    counts: Integers,
    ranks: Integers,
    faces: list[tuple[Integers, Integers]],
    axis: int,
    true_faces: tuple[Integers, Integers],
    edges: Integers,
) -> None:
    """Correct `counts` for the move of both faces on one axis from their slab edges to their true places."""
    if all(np.array_equal(moved, true) for moved, true in zip(faces[axis], true_faces, strict=True)):
        return
    last = len(ranks) - 1
    order = _order(ranks[axis])
    ranks = ranks.take(order, axis=1)
    below = np.cumsum(np.bincount(ranks[axis] + 1, minlength=edges[-1] + 1))
    bounds = {a: np.stack([face[ranks[a]] for face in faces[a]]) for a in range(last + 1) if a != axis}
    cuts = [face[ranks[axis]] for face in true_faces]
    change = np.zeros_like(counts)
    for start, stop, groups in _cut_slabs(edges, cuts, below):
        first = _prefix_sets(np.arange(stop - start))
        others = []
        for other, bound in bounds.items():
            by_rank, members_below = _sorted_members(ranks[other, start:stop], edges[-1])
            others.append((other, bound, members_below, _prefix_sets(by_rank)))
        for side, boxes in groups:
            sign = 1 if side else -1
            inside = first.take(below[cuts[side][boxes]] - start, axis=0)
            for other, bound, members_below, sets in others:
                if other == last:
                    change[0, boxes] += sign * _sizes(inside)
                low, high = members_below.take(bound[:, boxes])
                inside &= sets.take(high, axis=0) ^ sets.take(low, axis=0)
            change[1, boxes] += sign * _sizes(inside)
    for row in (0, 1):
        counts[row][order] += change[row]


def _cut_slabs(
    edges: Integers, cuts: list[Integers], below: Integers
) -> Iterator[tuple[int, int, list[tuple[int, slice]]]]:
    """For each slab that faces cut: its templates up to the furthest face, and the boxes, by side."""
    firsts = [np.searchsorted(cut, edges[:-1], "right").tolist() for cut in cuts]
    ends = [np.searchsorted(cut, edges[1:]).tolist() for cut in cuts]
    for slab, start in enumerate(below[edges[:-1]].tolist()):
        sides = [(s, firsts[s][slab], ends[s][slab]) for s in (0, 1) if firsts[s][slab] < ends[s][slab]]
        stop = max((int(below[cuts[side][end - 1]]) for side, _, end in sides), default=start)
        if stop > start:
            step = max(1, _MAX_WORDS * 64 // (stop - start))
            groups = [
                (s, slice(i, min(i + step, end))) for s, first, end in sides for i in range(first, end, step)
            ]
            yield start, stop, groups


def _sorted_members(ranks: Integers, distinct: int) -> tuple[Integers, NDArray[np.unsignedinteger]]:
    """The order of a slab's templates on another axis, and how many of them lie below each rank."""
    order = _order(ranks)
    # Filling this table costs less than a binary search for every face.
    steps = np.concatenate([[-1], ranks[order], [distinct]])
    numbers = np.arange(len(ranks) + 1, dtype=np.min_scalar_type(len(ranks)))
    return order, numbers.repeat(steps[1:] - steps[:-1])


def _order(ranks: Integers) -> Integers:
    """As argsort, which is several times slower than sorting keys that carry their index."""
    order: Integers = np.sort(ranks.astype(np.int64) << 32 | np.arange(len(ranks))) & 0xFFFFFFFF
    return order


def _prefix_sets(members: Integers) -> NDArray[np.uint64]:
    """Row k is the bitset of the first k members."""
    sets = np.zeros((len(members) + 1, (len(members) + 63) // 64), np.uint64)
    sets[np.arange(1, len(sets)), members >> 6] = np.uint64(1) << (members & 63).astype(np.uint64)
    return np.cumsum(sets, axis=0, out=sets)


def _sizes(sets: NDArray[np.uint64]) -> Integers:
    # A matrix product sums short rows far faster than `sum` does, and is exact at these sizes.
    sizes = np.bitwise_count(sets).astype(np.float32) @ np.ones(sets.shape[1], np.float32)
    return np.asarray(sizes, np.int32)
