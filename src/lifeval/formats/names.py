"""The words that people use for headers and values, whatever their case and spacing."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower case, without accents, spaces, underscores or other separators."""
    return re.sub(
        r"[\s_\-./\u0300-\u036f\u200b\ufeff]", "", unicodedata.normalize("NFKD", text)
    ).casefold()


@lru_cache(maxsize=4096)
def code(text: str) -> str:
    """A coded value without case, spaces or underscores. Unlike in a header, its dots and signs
    count: 1.5 is not 15. A hyphen between letters does not, and 1.0 is 1."""
    text = re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", text)).casefold()
    return re.sub(r"(?<=[a-z])-(?=[a-z])", "", re.sub(r"^(-?\d+)\.0+$", r"\1", text))


def words(text: str) -> frozenset[str]:
    return frozenset(plain(word) for word in text.split())


def without_unit(header: str) -> str:
    """A header's plain form without a bracketed remark or unit: 'Usia (tahun)' is 'usia'."""
    return plain(re.sub(r"\(.*?\)|[%‰]", "", header))


MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january januari",
            "feb february februari peb pebruari",
            "mar march maret mrt",
            "apr april",
            "may mei",
            "jun june juni",
            "jul july juli",
            "aug august agustus agu agt ags agst",
            "sep sept september",
            "oct october okt oktober",
            "nov november nop nopember",
            "dec december des desember",
        ],
        start=1,
    )
    for name in names.split()
}
