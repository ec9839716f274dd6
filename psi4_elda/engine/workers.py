"""Our own threads, which each call a serial BLAS."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from psi4_elda.engine import runtime

Item = TypeVar("Item")
Value = TypeVar("Value")


class Workers:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = runtime.thread_pool(count) if count > 1 else None
        self._inside = threading.local()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def share(self, work: Callable[[Sequence[Item]], Value], items: Sequence[Item]) -> list[Value]:
        """`work` on each thread's share. The shares are fixed, so sums repeat from run to run."""
        if self._pool is None or len(items) < 2 or getattr(self._inside, "is_true", False):
            return [work(items)]
        shares = [items[start :: self.count] for start in range(min(self.count, len(items)))]
        others = [self._pool.submit(work, share) for share in shares[1:]]
        return [work(shares[0]), *(future.result() for future in others)]
