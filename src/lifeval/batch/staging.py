"""Where a run keeps its work until it is published."""

from dataclasses import dataclass

from lifeval.storage.places import Place


@dataclass(frozen=True)
class Staging:
    """A run's folder inside the work folder. Its name is a digest of the run's inputs."""

    root: Place

    @property
    def result(self) -> Place:
        return self.root / "result"

    @property
    def cut(self) -> Place:
        """The rows in a partition, and the shares of each."""
        return self.root / "cut"

    def name_of(self, place: Place) -> str:
        """A file's path from this folder."""
        return place.url.removeprefix(f"{self.root.url}/")

    def checkpoint(self, number: int, share: int = 0) -> Place:
        """Written last by a task, so it marks that share of the partition as finished."""
        return self.root / f"partitions/{number:06d}{f'-{share}' if share else ''}.npz"

    def subtotal(self, number: int) -> Place:
        """The sum of several checkpoints."""
        return self.root / f"subtotal-{number:06d}"

    def merged_hashes(self, number: int, key: str) -> Place:
        return self.root / f"merged-{key}-{number:06d}"

    def hashes(self, number: int, key: str = "policy_id") -> Place:
        """Of the ids, or of the ids with another `key`."""
        return self.root / f"partitions/{number:06d}.{'ids' if key == 'policy_id' else key}"

    def left_out(self, name: str, number: int) -> Place:
        """A partition's part of one of the tables of rows that were not valued."""
        return self.root / f"partitions/{number:06d}.{name}"

    def array(self, name: str) -> Place:
        return self.root / f"partitions/{name}.npy"
