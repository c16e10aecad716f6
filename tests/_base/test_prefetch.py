import itertools
import threading

import pytest

from gpumesh._base.prefetch import batched, map_ahead, read_ahead


def failing_after(count):
    yield from range(count)
    raise KeyError("source")


def test_work_overlaps_and_keeps_its_order():
    together = threading.Barrier(3, timeout=30)
    assert list(map_ahead(lambda n: (together.wait(), n)[1], range(9), workers=3, ahead=3)) == list(range(9))


def test_only_so_much_is_read_ahead():
    source = itertools.count()
    results = map_ahead(str, source, workers=2, ahead=5)
    assert next(results) == "0"
    results.close()
    assert next(source) == 6


@pytest.mark.parametrize(
    "pipeline",
    [
        lambda items: map_ahead(int, items, workers=2, ahead=3),
        lambda items: read_ahead(items, 3),
        lambda items: itertools.chain.from_iterable(batched(items, int, most_items=3, most_weight=99)),
    ],
)
def test_what_came_before_an_error_is_given_first(pipeline):
    seen = []
    with pytest.raises(KeyError):
        for item in pipeline(failing_after(7)):
            seen.append(item)
    assert seen == list(range(7))


def test_nothing_is_given_after_work_that_failed():
    results = map_ahead(lambda n: 6 // (2 - n), range(9), workers=2, ahead=2)
    assert [next(results), next(results)] == [3, 6]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_batches_end_at_either_limit():
    assert list(batched([1, 1, 1, 9, 2, 2], int, most_items=3, most_weight=5)) == [[1, 1, 1], [9], [2, 2]]
