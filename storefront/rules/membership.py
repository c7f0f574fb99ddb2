"""Which groups follow from the levels that a member holds, and once held."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

L = TypeVar("L", bound=Hashable)
G = TypeVar("G", bound=Hashable)


@dataclass(frozen=True)
class Membership(Generic[G]):
    """`joined` and `left` never overlap. A group in neither is none of the levels' business."""

    joined: frozenset[G]
    left: frozenset[G]


def work_out(
    held: Sequence[L],
    lapsed: Sequence[L],
    joins: Mapping[L, Sequence[G]],
    leaves: Mapping[L, Collection[G]],
    *,
    single: bool = False,
) -> Membership[G]:
    """`held` is ordered by start and `lapsed` by end, oldest first.

    A level that is absent from `leaves` leaves what it joined. Joining beats leaving. With
    `single`, only one group is joined: the first of the newest level that names any.
    """
    joined: set[G] = set()
    named: set[G] = set()
    for level in lapsed:
        if level not in held:
            leaving = leaves.get(level, joins.get(level, ()))
            joined = joined.union(joins.get(level, ())).difference(leaving)
            named.update(leaving)
    for level in held:
        joined.update(joins.get(level, ()))
    if single:
        named |= joined
        newest_first = (g for level in reversed([*lapsed, *held]) for g in joins.get(level, ()))
        joined = set([group for group in newest_first if group in joined][:1])
    return Membership(frozenset(joined), frozenset(named - joined))
