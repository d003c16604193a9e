"""Which shard an id goes to, and how the shards' answers come back together."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from vecmend._index import Answers

Ragged = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float32]]
"""Where each query's answers begin, and their ids and distances end to end."""
Lists = tuple[NDArray[np.int64], NDArray[np.intp]]
"""Ids end to end, and where each query's begin."""
Picks = Mapping[int, slice | NDArray[np.intp]]
Ask = Callable[[Picks, int], dict[int, Answers]]
"""Has each of some shards search for its own pick of the queries, for this many answers."""


def shard_of(ids: NDArray[np.int64], shards: int) -> NDArray[np.intp]:
    """Saved indexes depend on this. Ids are mixed, so that no pattern in them favours a shard."""
    bits = ids.view(np.uint64)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) % np.uint64(shards)).astype(np.intp)


def split(ids: NDArray[np.int64], shards: int) -> dict[int, NDArray[np.intp]]:
    """Return the places of each shard's ids, ascending. A shard that has none is left out."""
    owners = shard_of(ids, shards)
    ends = np.cumsum(np.bincount(owners, minlength=shards))
    groups = np.split(np.argsort(owners, kind="stable"), ends[:-1])
    return {shard: places for shard, places in enumerate(groups) if len(places)}


def lists_of(ids: NDArray[np.int64], offsets: NDArray[np.uintp], shards: int) -> dict[int, Lists]:
    """Return each shard's part of each query's list. A shard that has none is left out."""
    starts = offsets.astype(np.intp)
    return {n: (ids[at], np.searchsorted(at, starts)) for n, at in split(ids, shards).items()}


def all_within(answers: list[Ragged]) -> Ragged:
    """Join the shards' answers to each query, nearest first."""
    offsets, ids, distances = zip(*answers, strict=True)
    queries = np.concatenate([np.repeat(np.arange(len(own) - 1), np.diff(own)) for own in offsets])
    joined = np.concatenate(distances)
    order = np.lexsort((joined, queries))
    return np.sum(offsets, axis=0), np.concatenate(ids)[order], joined[order]


def likely_share(k: int, shards: int) -> int:
    """How many of a query's k nearest a shard seldom reaches. They fall on the shards at random."""
    mean, deviations = k / shards, 0.7 + math.sqrt(2 * math.log(shards))
    margin = deviations * math.sqrt(mean * (1 - 1 / shards)) + deviations**2 / 6
    return min(k, math.ceil(mean + margin))


def nearest_of_all(ask: Ask, shards: Collection[int], k: int, at_once: bool = False) -> Answers:
    """Return the k nearest of what the shards find.

    Each is asked for its likely share. Where even its last answer is among the k nearest it may
    have more, so it is asked again, for k. With `at_once`, each is asked for k at the start.
    """
    share = k if at_once else likely_share(k, len(shards))
    answers = ask(dict.fromkeys(shards, slice(None)), share)
    ids, distances = _merge(list(answers.values()), k)
    unsure = {
        shard: rows
        for shard, (_, own) in answers.items()
        if share < k and (rows := np.flatnonzero(own[:, -1] < distances[:, -1])).size
    }
    if unsure:
        again = np.unique(np.concatenate(list(unsure.values())))
        answers = {n: (part[0][again], part[1][again]) for n, part in answers.items()}
        for shard, longer in ask(unsure, k).items():
            answers[shard] = _merge([answers[shard]], k)
            places = np.searchsorted(again, unsure[shard])
            answers[shard][0][places], answers[shard][1][places] = longer
        ids[again], distances[again] = _merge(list(answers.values()), k)
    return ids, distances


def _merge(answers: list[Answers], k: int) -> Answers:
    """Keep each query's k nearest, padded if there are fewer."""
    shape = len(answers[0][0]), max(0, k - sum(ids.shape[1] for ids, _ in answers))
    ids = np.hstack([*(part[0] for part in answers), np.full(shape, -1)])
    distances = np.hstack([*(part[1] for part in answers), np.full(shape, np.inf, np.float32)])
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(ids, nearest, 1), np.take_along_axis(distances, nearest, 1)
