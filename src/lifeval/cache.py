"""What is made on demand, and kept only while there is room."""

import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

from lifeval.arrays import Floats

_MOST_BYTES = 64 * 2**20
_lock = threading.Lock()
# In order of last use.
_kept: "weakref.WeakKeyDictionary[OnDemand, Floats]" = weakref.WeakKeyDictionary()


class OnDemand:
    """Call it for its array. A process keeps the last one used, and others up to a limit.

    With `where_used`, another process is sent the means to make it, and not the array.
    """

    def __init__(self, make: Callable[[], Floats], where_used: bool = False) -> None:
        self.make, self.where_used = make, where_used

    def __call__(self) -> Floats:
        with _lock:
            array = _kept.pop(self, None)
            if array is None:
                array = self.make()
                while _kept and array.nbytes + sum(a.nbytes for a in _kept.values()) > _MOST_BYTES:
                    del _kept[next(iter(_kept))]
            _kept[self] = array
        return array


class Weighed(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Weighed)


class Cache(Generic[T]):
    """Keeps values while their owner lives, until they fill `most_bytes` in all.

    None gives way unasked: every batch asks for the same values in the same order, so each
    would be gone before its next use.
    """

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._values: weakref.WeakKeyDictionary[object, dict[Hashable, T]]
        self._values = weakref.WeakKeyDictionary()

    def get(self, owner: object, key: Hashable, make: Callable[[], T]) -> T:
        with _lock:
            values = self._values.setdefault(owner, {})
        if (value := values.get(key)) is None:
            value = make()
            with _lock:
                if self.nbytes + value.nbytes <= self.most_bytes:
                    values.setdefault(key, value)
        return value

    def make_room(self, owner: object) -> None:
        """For values that grow. The latest give way until the rest fit, this owner's last."""
        with _lock:
            excess = self.nbytes - self.most_bytes
            others = [values for other, values in self._values.items() if other is not owner]
            for values in [*reversed(others), self._values.get(owner, {})]:
                while values and excess > 0:
                    excess -= values.popitem()[1].nbytes

    @property
    def nbytes(self) -> int:
        return sum(value.nbytes for values in self._values.values() for value in values.values())
