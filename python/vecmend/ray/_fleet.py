"""The driver's side of the shards: calls them, and keeps a record of each."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterable, Mapping
from typing import Any

import ray
from ray.exceptions import (
    ActorDiedError,
    ActorUnschedulableError,
    GetTimeoutError,
    RayError,
    RayTaskError,
    RuntimeEnvSetupError,
)

from vecmend.ray._shard import Layout, Record, Shard, ShardError, search_packed

Calls = Mapping[int, tuple[Any, ...]]
"""For each shard that is needed, the arguments that follow its record."""

# Ray places an actor that reserves nothing at random, whatever its strategy.
_ACTOR_DEFAULTS = {"num_cpus": 0.001, "scheduling_strategy": "SPREAD", "max_concurrency": 16}
_RETRY_SECONDS = 0.2
# Ray turns a timeout into whole milliseconds, so it cannot be given an infinite one.
_LONGEST_WAIT = 3600.0
# Ray will not start such an actor again.
_FOR_GOOD = (ActorDiedError, ActorUnschedulableError, RuntimeEnvSetupError)
_DEATHS_FOR_GOOD = 3
# An index that raises one of these has changed nothing.
_REFUSALS = (ValueError, TypeError, KeyError, ShardError)


class Fleet:
    def __init__(
        self,
        layout: Layout,
        records: list[Record],
        options: dict[str, Any],
        mmap: bool,
        actor_options: Mapping[str, Any] | None,
        restart_timeout: float,
    ) -> None:
        if not restart_timeout > 0:
            raise ValueError(f"restart_timeout must be above 0, not {restart_timeout}")
        self.records = records
        self.timeout = restart_timeout
        chosen = {**_ACTOR_DEFAULTS, "max_restarts": -1, **(actor_options or {})}
        # A share of a core is one thread. A shard that asks for none uses them all.
        self.threads = math.ceil((actor_options or {}).get("num_cpus") or 0) or None
        # Pings have a thread of their own, so a shard that is busy is not taken for dead.
        groups: dict[str, Any] = {"concurrency_groups": {"health": 1}}
        actor: Any = ray.remote(**groups)(Shard)
        # Ray must not repeat a write behind the driver's back.
        actor = actor.options(**{**chosen, "max_task_retries": 0})
        self.actors = [actor.remote(n, layout, options, mmap) for n in range(layout.shards)]
        try:
            self.await_shards(range(layout.shards))
            self.read(self.to_all(), "position")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        actors, self.actors = self.actors, []
        for actor in actors if ray.is_initialized() else ():
            ray.kill(actor)

    def to_all(self, *arguments: Any) -> Calls:
        return dict.fromkeys(range(len(self.records)), arguments)

    def amend(self, shard: int, **changes: Any) -> None:
        self.records[shard] = dataclasses.replace(self.records[shard], **changes)

    def read(self, calls: Calls, method: str = "read") -> dict[int, Any]:
        """Make calls that may be repeated: a shard that dies is asked again once it is back."""
        outcomes = self._outcomes(self._send(calls, method))
        if died := {
            n: calls[n] for n, outcome in outcomes.items() if isinstance(outcome, RayError)
        }:
            self.await_shards(died)
            outcomes.update(self._outcomes(self._send(died, method)))
        return _results(outcomes)

    def write(self, calls: Calls, checks: Calls | None = None) -> dict[int, Any]:
        """Make calls that change the shards, provided that all are whole and pass their checks.

        One caller at a time.
        """
        self.read(checks or dict.fromkeys(calls, (len,)))
        outcomes: dict[int, Any] = {}
        reached: list[int] = []
        try:
            outcomes = self._outcomes(self._send(calls, "write", reached))
        finally:
            for shard in reached:
                if not isinstance(outcomes.get(shard), _REFUSALS):
                    self.amend(shard, written=self.records[shard].written + 1)
        return _results(outcomes)

    def await_shards(self, shards: Iterable[int]) -> None:
        """Raise ShardError unless each answers within the timeout."""
        deadline = time.monotonic() + self.timeout
        for shard in shards:
            deaths = 0
            while (error := self._ping(shard, deadline)) is not None:
                # A ping that was under way as the actor died may say so even if it is restarted.
                deaths = deaths + 1 if isinstance(error, _FOR_GOOD) else 0
                if deaths == _DEATHS_FOR_GOOD:
                    raise ShardError(
                        f"shard {shard} is dead, and Ray will not restart it: {error}"
                    ) from error
                if time.monotonic() >= deadline:
                    raise ShardError(
                        f"shard {shard} is out of reach: Ray has not started it within "
                        f"{self.timeout:g} s; see that the cluster has a node with room for it"
                    ) from error
                time.sleep(_RETRY_SECONDS)

    def _ping(self, shard: int, deadline: float) -> RayError | None:
        ping = self.actors[shard].ping.options(concurrency_group="health").remote()
        wait = min(max(_RETRY_SECONDS, deadline - time.monotonic()), _LONGEST_WAIT)
        try:
            ray.get(ping, timeout=wait)
        except RayError as error:
            return error
        return None

    def _send(self, calls: Calls, method: str, reached: list[int] | None = None) -> dict[int, Any]:
        """Each shard joins `reached` before its call is sent, in case sending is interrupted."""
        if not self.actors:
            raise ValueError("the index is closed")
        sent, reached = {}, [] if reached is None else reached
        for shard, arguments in calls.items():
            reached.append(shard)
            try:
                sent[shard] = getattr(self.actors[shard], method).remote(
                    self.records[shard], *arguments
                )
            except Exception:
                reached.pop()
                raise
        return sent

    def search(self, picks: Mapping[int, bytes]) -> dict[int, Any]:
        """The same as a read, but it sends only bytes and a number, which Ray is quick at."""
        if not self.actors:
            raise ValueError("the index is closed")
        sent = [
            self.actors[n].search.remote(self.records[n].written, call) for n, call in picks.items()
        ]
        try:
            answers = ray.get(sent, timeout=min(self.timeout / 4, _LONGEST_WAIT))
        except RayError:
            answers = [None] * len(sent)
        found = {n: answer for n, answer in zip(picks, answers, strict=True) if answer is not None}
        # A shard that has restarted, or that failed, is asked in the way that explains.
        return found | self.read({n: (search_packed, picks[n]) for n in picks if n not in found})

    def _outcomes(self, sent: dict[int, Any]) -> dict[int, Any]:
        return {shard: self._outcome(shard, reference) for shard, reference in sent.items()}

    def _outcome(self, shard: int, reference: Any) -> Any:
        """Return the result or the exception. Work may take any time, while the shard is alive."""
        while True:
            try:
                return ray.get(reference, timeout=min(self.timeout / 4, _LONGEST_WAIT))
            except GetTimeoutError:
                self.await_shards([shard])
            except RayTaskError as error:
                return error.cause
            except RayError as error:
                return error


def _results(outcomes: dict[int, Any]) -> dict[int, Any]:
    for shard, outcome in outcomes.items():
        if isinstance(outcome, RayError):
            raise ShardError(f"shard {shard} died, or was cut off, during the call") from outcome
        if isinstance(outcome, BaseException):
            raise outcome
    return outcomes
