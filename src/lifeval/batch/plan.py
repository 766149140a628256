"""What every task of a run shares."""

import io
import pickle
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lifeval.arrays import Floats, write_array
from lifeval.batch.staging import Staging
from lifeval.cache import OnDemand
from lifeval.inputs.portfolio.batches import BATCH_ROWS
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.overview import Overview
from lifeval.results.folder import part_name, sensitivity_folder
from lifeval.storage.places import Place
from lifeval.storage.retries import retrying
from lifeval.valuation.basis import Basis
from lifeval.valuation.shocks import MeanFactors, Shock
from lifeval.valuation.totals import GroupLimit

if TYPE_CHECKING:
    from lifeval.job.resolve import Resolved

_LARGEST_SENT = 2**20


def _store(place: Place, array: Floats) -> None:
    def once() -> None:
        with place.writing() as file:
            write_array(file, array)

    retrying(once)


def _load(place: Place) -> Floats:
    if place.local:
        # Mapped, so that the workers of one machine share one copy.
        return np.asarray(np.load(place.url, mmap_mode="r", allow_pickle=False))
    return np.asarray(np.load(io.BytesIO(retrying(place.read)), allow_pickle=False))


def pack(value: Any, staging: Staging, name: str) -> bytes:
    """A pickle that is small enough to send as a task. Large arrays go to files, each once. So do
    those that are made on demand, unless the workers are to make them."""
    stored: dict[int, tuple[Any, tuple[str, bool]]] = {}

    class Packer(pickle.Pickler):
        def persistent_id(self, thing: Any) -> tuple[str, bool] | None:
            lazy = isinstance(thing, OnDemand) and not thing.where_used
            if not lazy and not (isinstance(thing, np.ndarray) and thing.nbytes > _LARGEST_SENT):
                return None
            if id(thing) not in stored:
                file = f"{name}-{len(stored)}"
                _store(staging.array(file), thing.make() if lazy else thing)
                stored[id(thing)] = thing, (file, lazy)
            return stored[id(thing)][1]

    packed = io.BytesIO()
    Packer(packed).dump(value)
    return packed.getvalue()


def unpack(packed: bytes, staging: Staging) -> Any:
    loaded: dict[str, Any] = {}

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, reference: tuple[str, bool]) -> Any:
            file, lazy = reference
            if file not in loaded:
                load = partial(_load, staging.array(file))
                loaded[file] = OnDemand(load) if lazy else load()
            return loaded[file]

    return Unpacker(io.BytesIO(packed)).load()


@lru_cache(maxsize=1)
def received(sent: bytes) -> Any:
    """What the launcher pickled for all its tasks. It is kept for the tables that are built on it,
    which make room for the next run's when that begins."""
    return pickle.loads(sent)


@dataclass(frozen=True, eq=False)
class Plan:
    """`folders` has each basis's folder of policy rows, and `simulation` is (trials, seed)."""

    staging: Staging
    layout: Layout
    overview: Overview
    packed: bytes
    group_limit: GroupLimit
    folders: tuple[str | None, ...]
    simulation: tuple[int, int] | None

    @classmethod
    def prepare(cls, resolved: "Resolved", overview: Overview, staging: Staging) -> "Plan":
        """Make the run's folders, and write the arrays that the workers need."""
        folders = [
            sensitivity_folder(number, basis.name) if basis.per_policy else None
            for number, basis in enumerate(resolved.assumptions)
        ]
        folders[0] = "policies"
        (staging.root / "partitions").make_folder()
        staging.result.make_folder()
        for folder in filter(None, folders):
            (staging.result / folder).make_folder()
        block = resolved.job.simulation
        bases = tuple(resolved.bases(bumped=True, simulated=block is not None))
        packed = pack((bases, resolved.shocks.points, resolved.shifted_means), staging, "array")
        limit = resolved.group_limit
        simulation = (block.trials, block.seed) if block else None
        return cls(staging, resolved.layout, overview, packed, limit, tuple(folders), simulation)

    @cached_property
    def _unpacked(self) -> Any:
        return unpack(self.packed, self.staging)

    @property
    def bases(self) -> tuple[Basis, ...]:
        return tuple(self._unpacked[0])

    @property
    def shocks(self) -> tuple[list[Shock], MeanFactors]:
        return self._unpacked[1], self._unpacked[2]

    @property
    def batch_rows(self) -> int:
        """Each batch values its cells anew, and in a dated book only very many rows share them.
        Such a batch is twice as large, unless other bases or treaties need the memory."""
        base, dated = self.bases[0], "issue_date" in self.overview.present
        ceded = any(contract.treaty for contract in base.contracts)
        alone = len(self.bases) == 1 and not (self.shocks[0] or base.method.reprices or ceded)
        return BATCH_ROWS * (2 if dated and alone else 1)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is unpacked, whose large arrays are in files already."""
        return {name: value for name, value in vars(self).items() if name != "_unpacked"}

    def parts(self, number: int) -> dict[int, Place]:
        """The file of policy rows that a partition writes, for each basis that has one."""
        return {
            basis: self.staging.result / folder / part_name(number)
            for basis, folder in enumerate(self.folders)
            if folder is not None
        }
