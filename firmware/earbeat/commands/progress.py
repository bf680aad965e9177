"""One line of progress on a terminal, to which several processes add."""

import sys
from collections.abc import MutableSequence
from typing import cast

_shares: MutableSequence[float] | None = None


def begin(jobs: int) -> MutableSequence[float] | None:
    """Returns what other processes need to `join`. Where the output is no terminal, nothing is drawn."""
    join(None)
    if sys.stdout.isatty():
        import multiprocessing

        join(cast(MutableSequence[float], multiprocessing.RawArray("d", jobs)))
    return _shares


def join(shares: MutableSequence[float] | None) -> None:
    global _shares
    _shares = shares


def show(job: int, share: float) -> None:
    if _shares is not None and (share := int(100 * min(share, 1)) / 100) != _shares[job]:
        _shares[job] = share
        done = sum(_shares) / len(_shares)
        print(f"\r[{'#' * round(30 * done):30}] {done:.0%}\r", end="", flush=True)


def clear() -> None:
    if _shares is not None:
        print("\r\x1b[K", end="", flush=True)
