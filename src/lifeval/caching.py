"""Arrays that are made on demand, and kept only while there is room."""

import threading
import weakref
from collections.abc import Callable

from lifeval.arrays import Floats

_MOST_BYTES = 160 * 2**20
_lock = threading.Lock()
# In order of last use.
_kept: "weakref.WeakKeyDictionary[OnDemand, Floats]" = weakref.WeakKeyDictionary()


class OnDemand:
    """Call it for its array. A process keeps the last one used, and others up to a limit."""

    def __init__(self, make: Callable[[], Floats]) -> None:
        self.make = make

    def __call__(self) -> Floats:
        with _lock:
            array = _kept.pop(self, None)
            if array is None:
                array = self.make()
                while _kept and array.nbytes + sum(a.nbytes for a in _kept.values()) > _MOST_BYTES:
                    del _kept[next(iter(_kept))]
            _kept[self] = array
        return array
