"""Lazy pipelines whose stages run at the same time, in bounded memory."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_ahead(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    workers: int,
    ahead: int,
    interrupt: Callable[[], None] | None = None,
) -> Generator[Result, None, None]:
    """`map`, on threads that run up to `ahead` items in front of the consumer. The order is kept.

    `items` is read on the consumer's thread. If it fails, the results that came before are given first.
    `interrupt` is called at the end, before the threads are joined, to wake work that could wait for ever.
    """
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="gpumesh")
    try:
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > ahead:
                    if pending[0].exception():
                        break
                    yield pending.popleft().result()
        except Exception:
            yield from _drained(pending)
            raise
        yield from _drained(pending)
    finally:
        if interrupt:
            interrupt()
        pool.shutdown(cancel_futures=True)


def _drained(pending: deque[Future[Result]]) -> Generator[Result, None, None]:
    while pending:
        yield pending.popleft().result()


def batched(
    items: Iterable[Item], weigh: Callable[[Item], int], *, most_items: int, most_weight: int
) -> Generator[list[Item], None, None]:
    """Lists that end on reaching either limit. If `items` fails, what came before is given first."""
    batch: list[Item] = []
    weight = 0
    try:
        for item in items:
            weight += weigh(item)
            batch.append(item)
            if len(batch) >= most_items or weight >= most_weight:
                full, batch, weight = batch, [], 0
                yield full
    except Exception:
        if batch:
            yield batch
        raise
    if batch:
        yield batch


def read_ahead(
    items: Iterable[Item], ahead: int, interrupt: Callable[[], None] | None = None
) -> Generator[Item, None, None]:
    """The same items, made on another thread up to `ahead` in front of the consumer."""
    remaining = iter(items)
    singles = map_ahead(
        lambda _: list(itertools.islice(remaining, 1)),
        itertools.count(),
        workers=1,
        ahead=ahead,
        interrupt=interrupt,
    )
    with contextlib.closing(singles):
        yield from itertools.chain.from_iterable(itertools.takewhile(bool, singles))
