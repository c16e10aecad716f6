"""A repeated call is not checked and planned again: it replays what its backend did the first time.

The first call takes the general way, under a Recording. If all its work was kernels on its own arrays, they
become a Plan, kept under the call's arguments and the forms of its arrays. Whatever has no plan takes the
general way, which also words every error.
"""

import marshal
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from gpumesh._base import spans
from gpumesh._images import forms, kinds
from gpumesh._images.forms import Form, Formless, Library
from gpumesh._resample.remapping import Remapper, Variable
from gpumesh.backends.recording import Recording, Region, current

MOST_PLANS, MOST_BYTES = 1024, 32 << 20
_FEW_PLANS = 128
# Past those, a host call is recorded if it comes again within so many others. A recording costs twenty
# replays, so random crops must seldom meet by chance.
_MOST_SEEN = 32
_MOST_ITEMS = 4096  # of a list, or of an argument's numbers over 8
_PLAIN = frozenset((type(None), bool, int, float, complex, str))

Function = TypeVar("Function", bound=Callable[..., Any])


class _Cache(dict[Any, Any]):
    """The oldest entry goes first: one that is still in use costs one more recording."""

    def __init__(self) -> None:
        self._lock, self._sizes, self.nbytes = threading.RLock(), dict[Any, int](), 0
        self._seen: set[int] = set()

    def is_passing(self, key: Any) -> bool:
        """Whether a call is new among many. Recording it would cost more than a small host image does."""
        if len(self) < _FEW_PLANS or (mark := hash(key)) in self._seen:
            return False
        if len(self._seen) >= _MOST_SEEN:
            self._seen.clear()
        self._seen.add(mark)
        return True

    def keep(self, key: Any, entry: Any, size: int) -> None:
        if size > MOST_BYTES // 4:
            return
        with self._lock:
            self.nbytes += size - self._sizes.get(key, 0)
            self[key], self._sizes[key] = entry, size
            while len(self) > MOST_PLANS or self.nbytes > MOST_BYTES:
                oldest = next(iter(self))
                self.nbytes -= self._sizes.pop(oldest)
                del self[oldest]

    def clear(self) -> None:
        with self._lock:
            super().clear()
            self._seen.clear()
            self._sizes, self.nbytes = {}, 0


cache = _Cache()
_UNPLANNABLE: Any = False  # an entry that spares recording again


class Plan:
    """Its arrays are the images, a field if there is one, and then the results or `out`."""

    def __init__(self, replay: Any, library: Library, all_forms: Sequence[Form], source_count: int) -> None:
        self._run, self._source_count = replay.run, source_count
        self._makers = list(map(library.maker, all_forms[source_count:]))
        self._extents = forms.extents(all_forms, library)
        self._ties: list[tuple[int, int, int]] = []  # (array, another, the distance between them)
        self._fitting: list[int] = []  # the addresses that were last found to fit
        self._tells_out = library.tracks_writes
        self.nbytes = 0
        self.gives_list = self.lists_out = False

    def regions(self, addresses: Sequence[int]) -> list[Region]:
        """Arrays whose memory meets make one region, and must lie as far apart in every replay."""
        regions: list[Region] = []
        for start, stop, array in spans.placed(addresses, self._extents):
            if regions and start < regions[-1][1]:
                first, last, leader, origin = regions[-1]
                regions[-1] = first, max(last, stop), leader, origin
                self._ties.append((array, leader, addresses[array] - origin))
            else:
                regions.append((start, stop, array, addresses[array]))
        return regions

    def fits(self, addresses: Sequence[int]) -> bool:
        """Whether the ties hold, and no `out` meets a source."""
        for array, leader, distance in self._ties:
            if addresses[array] - addresses[leader] != distance:
                return False
        return not spans.sides_meet(spans.placed(addresses, self._extents), self._source_count)

    def run(self, arrays: list[Any], out: Any, matrices: bytes | None) -> Any:
        """The call's result, or None if it must take the general way."""
        if out is not None or self._ties:
            addresses = arrays if type(arrays[0]) is int else forms.addresses(arrays)
            if addresses != self._fitting:
                if not self.fits(addresses):
                    return None
                self._fitting = addresses.copy()
        if out is not None:
            if not self._run(arrays, matrices):
                return None
            if self._tells_out:
                kinds.finish_out(out)
            return list(out) if self.lists_out else out
        if self.gives_list:
            result = []
            for make in self._makers:
                each, place = make()
                result.append(each)
                arrays.append(place)
        else:
            result, place = self._makers[0]()
            arrays.append(place)
        return result if self._run(arrays, matrices) else None


def planned(
    variable: str = "", read: Callable[[Any], Variable] | None = None, *, reuses_result: bool = False
) -> Callable[[Function], Function]:
    """Cache the plans of `function(image, ..., out=None)`, whose other arguments must say all that it does.

    `image` and `out` are arrays or lists of them. `variable` names a second argument that `read` takes apart.
    `reuses_result` says that a result, as a tuple if it is a list, comes back as the next call's `out`.
    The function is also `kinds.not_compiled`.
    """
    first_fixed = 2 if read else 1

    def decorate(function: Function) -> Function:
        def call(arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
            while len(arguments) < first_fixed:
                if (name := variable if arguments else "image") not in options:
                    return function(*arguments, **options)
                arguments += (options.pop(name),)
            image, fixed, out = arguments[0], arguments[first_fixed:], options.pop("out", None)
            map_form = value = identity = field = None
            try:
                if read:
                    map_form, value, identity, field = read(arguments[1])
                library = forms.libraries.get(type(image))
                if library and field is None and (out is None or type(out) is type(image)):
                    form, arrays = library.read((image,) if out is None else (image, out))
                else:
                    library, form, arrays = _read_arrays(image, field, out)
                try:  # marshal tells 1 from 1.0 and True, and is quick
                    key: Any = function, marshal.dumps((fixed, options), 2), map_form, form
                except ValueError:
                    key = function, _spell(fixed, options), map_form, form
                if (entry := cache.get(key)) is None:
                    if type(image) is np.ndarray and cache.is_passing(key):
                        entry = _UNPLANNABLE
                    elif type(key[1]) is bytes:
                        entry = cache.get(key := (function, _spell(fixed, options), map_form, form))
            except Formless:
                entry = _UNPLANNABLE
            plan: Any = entry
            matrices = None
            if entry and identity:
                last_identity, plan, matrices = entry.last
                if identity != last_identity:
                    name, matrices = entry.remap(value, identity)
                    if (plan := cache.get((entry, name))) is not None:
                        entry.last = identity, plan, matrices
                    elif type(image) is np.ndarray and cache.is_passing((entry, name)):
                        plan = _UNPLANNABLE
            if plan is _UNPLANNABLE or current.recording:
                return function(*arguments, out=out, **options)
            if plan and (result := plan.run(arrays, out, matrices)) is not None:
                return result
            assert library
            work = partial(function, *arguments, out=out, **options)
            result = _record(work, key, library, _listed(image, field, out), out, value, identity)
            if reuses_result and out is None and (plan := cache.get(key)):
                _, form, _ = _read_arrays(image, field, tuple(result) if plan.gives_list else result)
                cache.keep((*key[:-1], form), plan, plan.nbytes)
            return result

        return cast(Function, kinds.shielding(function, call))

    return decorate


def _listed(image: Any, field: Any, out: Any) -> list[Any]:
    arrays = list(image) if type(image) in (list, tuple) else [image]
    if field is not None:
        arrays.append(field)
    if out is not None:
        arrays += out if type(out) in (list, tuple) else [out]
    return arrays


def _read_arrays(image: Any, field: Any, out: Any) -> tuple[Library, Any, list[Any]]:
    """Any images, field and outs. `call` reads one image and one `out` itself."""
    given = _listed(image, field, out)
    if not 0 < len(given) <= _MOST_ITEMS:
        raise Formless
    library = forms.library_of_all(given)
    form, arrays = library.read(given)
    counts = [len(each) if type(each) in (list, tuple) else None for each in (image, out)]
    is_single = field is None and counts == [None, None]
    return library, form if is_single else (form, type(image), type(out), *counts), arrays


def _spell(arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The key of arguments in general. marshal takes no subclass, and writes any buffer as plain bytes."""
    words: list[Any] = []
    waiting: list[Any] = [arguments, list(options.items())]
    is_plain = True
    while waiting:
        item = waiting.pop()
        kind = type(item)
        is_plain &= kind in _PLAIN or kind in (tuple, list)
        if len(words) + len(waiting) > 8 * _MOST_ITEMS:
            raise Formless
        if isinstance(item, tuple | list):
            words.append((kind, len(item)))
            waiting += item
        elif kind in _PLAIN or isinstance(item, int):
            words.append((kind, int(item) if isinstance(item, int) else repr(item)))
        elif (kind is np.ndarray or isinstance(item, np.generic)) and item.dtype.kind in "biufc":
            if item.size > 8 * _MOST_ITEMS:
                raise Formless
            words.append((kind, item.dtype, item.shape, item.tobytes()))
        else:
            raise Formless
    return marshal.dumps((arguments, options), 2) if is_plain else tuple(words)


def _record(
    work: Callable[[], Any], key: Any, library: Library, given: list[Any], out: Any, value: Any, identity: Any
) -> Any:
    """Do `work` in the general way, and keep its plan if it has one."""
    (*all_forms, place), arrays = library.read(given)
    try:
        replay = library.replay(place)
    except Formless:
        return work()
    recording = current.recording = Recording(replay.stop)
    try:
        result = work()
    finally:
        current.recording = None
        replay.stop()
    written = result if type(result) in (list, tuple) else [result]
    source_count = len(given) - len(written) * (out is not None)
    size = len(repr(key[1])) + 512 * len(given)
    matrices = remapper = None
    if identity:
        remapper = cache.get(key) or Remapper(recording)
        cache.keep(key, remapper, size)
        name, matrices = remapper.remap(value, identity)
        key = remapper, name
    if matrices is None:
        recording.matrix_words.clear()
    plan = None
    if not recording.is_spoilt and set(map(type, written)) == {type(given[0])}:
        if out is None:
            (*result_forms, _), results = library.read(written)
            all_forms, arrays = all_forms + result_forms, arrays + results
        plan = Plan(replay, library, all_forms, source_count)
        plan.gives_list, addresses = type(result) is list, forms.addresses(arrays)
        plan.lists_out = out is not None and result is not out
        is_sound = plan.fits(addresses) and replay.bind(recording, plan.regions(addresses), len(addresses))
        if not is_sound or not (matrices is None or _follows(matrices, recording, replay.matrix_words)):
            plan = None
    if plan:
        plan.nbytes = size + replay.nbytes
        cache.keep(key, plan, plan.nbytes)
        if remapper:
            remapper.last = identity, plan, matrices
    elif out is None:  # an `out` may have been to blame only this time
        cache.keep(key, _UNPLANNABLE, size)
    return result


def _follows(matrices: bytes, recording: Recording, found: set[int]) -> bool:
    """Whether the recorded kernels were given these matrices as they are."""
    for part, first in recording.matrices:
        if first not in found or matrices[8 * first :][: part.nbytes] != part.tobytes():
            return False
    return bool(recording.matrices)
