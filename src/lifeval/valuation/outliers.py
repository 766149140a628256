"""The rows that matter most, and those that are far out of line with their product."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lifeval.arrays import Floats, Ints, is_one
from lifeval.contracts.policies import Book
from lifeval.errors import counted, listing
from lifeval.formats.columns import as_text
from lifeval.inputs.portfolio import tallies
from lifeval.warning_codes import coded_warning

LARGEST = 10
# At most so many rows of a product are outliers, and they are at most this share of it.
_FEW, _SHARE = 5, 0.25
# Amounts are counted in classes that double. So many empty ones make a gap of over 32 times.
_GAP, _CLASSES = 5, 160
# A premium is out of line at so many times the calculated one, or so many times less.
_FAR = 50


def _ids(ids: Any, rows: Ints) -> list[str]:
    return list(as_text(ids.take(rows)).to_pylist()) if len(rows) else []


def count_sizes(names: Sequence[str], product: Ints, book: Book, ids: Any) -> Counter[str]:
    amounts = {"sum assured": book.sum_assured}
    if not is_one(book.count):
        amounts["count"] = book.count
    if book.accrued_bonus is not None:
        amounts["sum assured with bonus"] = book.sum_with_bonus
    if book.account_value is not None:
        amounts["account value"] = book.account_value
    counts = Counter[str]()
    for what, amount in amounts.items():
        counts.update(_count_by_size(what, names, product, amount, ids))
    return counts


def _count_by_size(
    what: str, names: Sequence[str], product: Ints, amount: Floats, ids: Any
) -> Counter[str]:
    """Each product's rows by class, and the ids in its highest classes while those are few."""
    size = np.clip(np.frexp(amount)[1] + 40, 1, _CLASSES - 1) * (amount > 0)
    place = _CLASSES * product + size
    rows = np.bincount(place, minlength=_CLASSES * len(names)).reshape(-1, _CLASSES)
    counts = Counter(
        {
            tallies.key("sizes", names[number], what, str(each)): int(rows[number, each])
            for number, each in np.argwhere(rows).tolist()
            if each
        }
    )
    highest = np.flatnonzero((rows[:, ::-1].cumsum(axis=1)[:, ::-1] <= _FEW).ravel()[place])
    for row, name in zip(highest.tolist(), _ids(ids, highest), strict=True):
        facts = names[product[row]], what, str(size[row]), f"{name} ({amount[row]:,.0f})"
        counts[tallies.key("high", *facts)] += 1
    return counts


def count_far_premiums(
    names: Sequence[str], product: Ints, premium: Floats, calculated: Floats, ids: Any
) -> Counter[str]:
    far = (premium > 0) & (calculated > 0)
    far &= (premium > _FAR * calculated) | (_FAR * premium < calculated)
    rows, counts = np.flatnonzero(far), Counter[str]()
    for number in np.unique(product[rows]).tolist():
        own = rows[product[rows] == number]
        counts[tallies.key("far premiums", names[number])] = len(own)
        for row, name in zip(own[:_FEW], _ids(ids, own[:_FEW]), strict=True):
            facts = f"{name} ({premium[row]:,.0f} against {calculated[row]:,.0f})"
            counts[tallies.key("far premium", names[number], facts)] = 1
    return counts


def outlier_warnings(counts: Counter[str], usual_premiums: Sequence[str]) -> Iterator[str]:
    """`usual_premiums` are the products most of whose premiums are near the calculated ones."""
    sizes: dict[tuple[str, str], dict[int, int]] = {}
    for (product, what, size), rows in tallies.under(counts, "sizes"):
        sizes.setdefault((product, what), {})[int(size)] = int(rows)
    for (product, what), by_size in sizes.items():
        if (floor := _above_a_gap(by_size)) is not None:
            high = tallies.under(counts, "high", product, what)
            named = listing(row for (size, row), _ in high if int(size) >= floor)
            yield coded_warning(
                "outlier",
                f"The {what} of policy {named} is over {2**_GAP} times that of any other row "
                f"of '{product}'. Check it against the policy.",
            )
    for product in usual_premiums:
        if rows := counts[tallies.key("far premiums", product)]:
            named = listing(
                (row for (row,), _ in tallies.under(counts, "far premium", product)), _FEW
            )
            yield coded_warning(
                "outlier",
                f"On {counted(int(rows), 'row')} of '{product}', the premium and the calculated "
                f"one differ over {_FAR} times: policy {named}. Check the premium and the sum "
                "assured.",
            )


def _above_a_gap(rows_by_size: dict[int, int]) -> int | None:
    """The lowest class that has only a few rows in or above it, and a gap below."""
    sizes, most = sorted(rows_by_size, reverse=True), min(_FEW, _SHARE * sum(rows_by_size.values()))
    above = np.cumsum([rows_by_size[size] for size in sizes])
    gaps = zip(sizes, sizes[1:], above, strict=False)
    return min(
        (high for high, low, rows in gaps if high - low > _GAP and rows <= most), default=None
    )


def count_largest(keys: dict[str, Any], sum_assured: Floats, reserve: Floats) -> Counter[str]:
    """The rows with the largest reserves, of either sign."""
    size = abs(reserve)
    # Those of a sample bound the search.
    bound = np.sort(size[:: len(size) // 2000 + 1])[-LARGEST:][0]
    rows = np.flatnonzero(size >= bound)
    rows = rows[np.argsort(-size[rows], kind="stable")[:LARGEST]]
    names = zip(_ids(keys["policy_id"], rows), _ids(keys["product"], rows), strict=True)
    amounts = zip(sum_assured[rows].tolist(), reserve[rows].tolist(), strict=True)
    pairs = zip(names, amounts, strict=True)
    return Counter(tallies.key("largest", *name, *map(repr, amount)) for name, amount in pairs)


def largest_policies(counts: Counter[str]) -> list[dict[str, Any]]:
    rows = [
        {"policy_id": name, "product": product, "sum_assured": float(size), "reserve": float(value)}
        for (name, product, size, value), times in tallies.under(counts, "largest")
        for _ in range(int(times))
    ]
    return sorted(rows, key=lambda row: -abs(row["reserve"]))[:LARGEST]  # type: ignore[arg-type]
