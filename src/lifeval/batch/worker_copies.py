"""Workers that have their own copy of a portfolio file, at the launcher's path.

A copy has other times than the original, like a file that has changed. Its bytes tell them apart.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial

from lifeval.batch.partition import Partition
from lifeval.errors import RunError
from lifeval.inputs.portfolio.layout import Layout
from lifeval.inputs.portfolio.survey import Source, Survey, read_through
from lifeval.storage.places import Place, Stamp
from lifeval.storage.retries import retrying


@lru_cache(maxsize=4096)
def _sha256(place: Place, stamp: Stamp) -> str:
    return place.sha256()


def digest_of(source: Source) -> str:
    """The SHA-256 of a file that is still as it was surveyed."""
    source.require_unchanged()
    digest = _sha256(source.place, source.stamp)
    source.require_unchanged()
    return digest


def _require_same(place: Place, digest: str, original: str) -> None:
    if digest != original:
        raise RunError(
            f"A worker's copy of {place} differs from the launcher's, or it changed during the "
            "run. Copy it again."
        )


def launcher_digests(partition: Partition) -> dict[Place, str]:
    sources = (piece.source for piece in partition.pieces if piece.source.place.local)
    return {source.place: retrying(partial(digest_of, source)) for source in sources}


def as_seen_here(partition: Partition, digests: Mapping[Place, str]) -> Partition | None:
    """The partition in this worker's copies. None if that needs `launcher_digests`."""
    pieces = []
    for piece in partition.pieces:
        source, place = piece.source, piece.source.place
        if place.local and place.exists() and (stamp := place.stamp()) != source.stamp:
            if place not in digests:
                return None
            source = replace(source, stamp=stamp)
            _require_same(place, digest_of(source), digests[place])
        pieces.append(replace(piece, source=source))
    return replace(partition, pieces=tuple(pieces))


def unchecked(partition: Partition) -> Partition:
    """The partition in this worker's copies, whatever they hold: for estimates alone."""
    pieces = (
        replace(piece, source=replace(piece.source, stamp=piece.source.place.stamp()))
        for piece in partition.pieces
    )
    return replace(partition, pieces=tuple(pieces))


def survey_here(place: Place, stamp: Stamp, layout: Layout, copy: Place) -> tuple[Survey, str]:
    """A worker's task: a survey, with the file's digest if its stamp is not the launcher's."""
    survey = read_through(place, layout, copy)
    return survey, digest_of(survey.source) if place.local and survey.source.stamp != stamp else ""


def as_launcher_sees(survey: Survey, digest: str, stamp: Stamp) -> Survey:
    if not digest:
        return survey
    source = replace(survey.source, stamp=stamp)
    _require_same(source.place, digest, retrying(partial(digest_of, source)))
    return replace(survey, source=source)
