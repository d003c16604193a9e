"""A lock that a forked child does not inherit held."""

from __future__ import annotations

import os
import threading
import weakref


class ForkSafeLock:
    """A re-entrant lock. In a child, it is free unless the thread that forked was holding it.

    The thread that held it is gone there, so what it guards may be half changed. `interrupted`
    is then true, for its owner to put that right.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.interrupted = False
        _LOCKS.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _free_in_child(self) -> None:
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock = threading.RLock()
            self.interrupted = True


_LOCKS: weakref.WeakSet[ForkSafeLock] = weakref.WeakSet()


def _free_all() -> None:
    for lock in list(_LOCKS):
        lock._free_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_all)
