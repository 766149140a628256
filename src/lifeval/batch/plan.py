"""What every task of a run shares, and where the run keeps its work."""

import io
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib import format as npy

from lifeval.arrays import Floats
from lifeval.batch.staging import Staging
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.overview import Overview
from lifeval.rates.scenarios import Moments
from lifeval.results.folder import part_name, sensitivity_folder
from lifeval.storage.places import Place
from lifeval.storage.retries import retrying
from lifeval.valuation.contract import Basis
from lifeval.valuation.simulation import Trials

if TYPE_CHECKING:
    from lifeval.job.resolve import Resolved


def _store(place: Place, array: Floats) -> None:
    def once() -> None:
        with place.writing() as file:
            # np.save would hide the cause of a failed write.
            rows = np.ascontiguousarray(array)
            npy.write_array_header_1_0(file, npy.header_data_from_array_1_0(rows))
            file.write(rows.data.cast("B"))

    retrying(once)


def _load(place: Place) -> Floats:
    if place.local:
        # Mapped, so that the workers of one machine share one copy.
        return np.asarray(np.load(place.url, mmap_mode="r", allow_pickle=False))
    return np.asarray(np.load(io.BytesIO(place.read()), allow_pickle=False))


@dataclass(frozen=True, eq=False)
class Plan:
    """Small enough to send as a task. The large arrays of the scenario sets travel as files:
    `covariances` names each basis's, and `simulation` is (trials, seed)."""

    staging: Staging
    layout: Layout
    overview: Overview
    light_bases: tuple[Basis, ...]
    covariances: tuple[str | None, ...]
    folders: tuple[str | None, ...]
    simulation: tuple[int, int] | None

    @classmethod
    def prepare(cls, resolved: "Resolved", overview: Overview, staging: Staging) -> "Plan":
        """Make the run's folders, and write the arrays that the workers need."""
        folders = [
            sensitivity_folder(number, one.name) if one.per_policy else None
            for number, one in enumerate(resolved.assumptions)
        ]
        folders[0] = "policies"
        (staging.root / "partitions").make_folder()
        for folder in filter(None, folders):
            (staging.result / folder).make_folder()
        bases, covariances = [], []
        stored: dict[Moments, tuple[Moments, str | None]] = {}
        for basis in resolved.bases(bumped=True):
            if basis.moments not in stored:
                name = None
                if basis.moments.covariance is not None:
                    name = f"covariance-{len(stored)}"
                    _store(staging.array(name), basis.moments.covariance)
                stored[basis.moments] = replace(basis.moments, covariance=None), name
            moments, name = stored[basis.moments]
            bases.append(replace(basis, moments=moments))
            covariances.append(name)
        simulation = None
        if (block := resolved.job.simulation) is not None:
            simulation = block.trials, block.seed
            discount = resolved.assumptions[0].scenarios.factors(slice(block.trials))
            _store(staging.array("discount"), discount)
        fields = tuple(bases), tuple(covariances), tuple(folders), simulation
        return cls(staging, resolved.layout, overview, *fields)

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        whole = {
            basis.moments: replace(
                basis.moments, covariance=_load(self.staging.array(name)), memo={}
            )
            for name, basis in dict(zip(self.covariances, self.light_bases, strict=True)).items()
            if name is not None
        }
        return tuple(
            replace(one, moments=whole.get(one.moments, one.moments)) for one in self.light_bases
        )

    @cached_property
    def trials(self) -> Trials | None:
        return self.simulation and Trials(*self.simulation, _load(self.staging.array("discount")))

    def parts(self, number: int) -> dict[int, Place]:
        """The file of policy rows that a partition writes, for each basis that has one."""
        return {
            basis: self.staging.result / folder / part_name(number)
            for basis, folder in enumerate(self.folders)
            if folder is not None
        }
