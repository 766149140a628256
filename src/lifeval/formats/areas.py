"""Ranges of cells, such as B10:D160."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass

Row = tuple[int, list[str]]
_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,8})?:([A-Z]{1,3})([1-9]\d{0,8})?")


@dataclass(frozen=True)
class Area:
    """Rows and columns count from 1, and both ends are included."""

    left: int = 1
    top: int = 1
    right: int = sys.maxsize
    bottom: int = sys.maxsize

    def __str__(self) -> str:
        return f"{letters(self.left)}{self.top}:{letters(self.right)}{self.bottom}"

    def across(self, cells: list[str]) -> list[str]:
        return cells[self.left - 1 : self.right]

    def crop(self, rows: Iterator[Row], above: list[Row], edge: list[Row]) -> Iterator[Row]:
        """The rows within the area. `above` gains the few whole rows before it, and `edge` its
        last row and the next."""
        for number, cells in rows:
            if self.top - 10 <= number < self.top:
                above.append((number, cells))
            if number >= self.bottom:
                edge.append((number, self.across(cells)))
            if number > self.bottom:
                return
            if number >= self.top:
                yield number, self.across(cells)


def area_of(text: str | None) -> Area:
    """A row number may be left out: B10:D runs to the end of the file."""
    if text is None:
        return Area()
    parts = _RANGE.fullmatch(re.sub(r"[$\s]", "", text).upper())
    if parts:
        left, top, right, bottom = parts.groups()
        area = Area(
            column_number(left), int(top or 1), column_number(right), int(bottom or sys.maxsize)
        )
        if area.left <= area.right and area.top <= area.bottom:
            return area
    raise ValueError(f"'{text}' is not a range of cells. Write it as B10:D160, or B10:D.")


def column_number(name: str) -> int:
    number = 0
    for letter in name:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def letters(number: int) -> str:
    higher, last = divmod(number - 1, 26)
    return (letters(higher) if higher else "") + chr(ord("A") + last)
