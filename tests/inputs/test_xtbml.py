"""XTbML files: small ones of our own, and every one that pymort ships."""

import re
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from lifeval import InputError
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.inputs.tables import xtbml
from lifeval.mortality.assumption import NO_SEX

OPTIONS = ReadOptions("mortality")


def document(*tables, kind=4):
    def cells(values):
        return "".join(f'<Y t="{t}">{value}</Y>' for t, value in values.items())

    parts = []
    for values in tables:
        nested = isinstance(next(iter(values.values())), dict)
        body = (
            "".join(
                f'<Axis t="{age}"><Axis>{cells(row)}</Axis></Axis>' for age, row in values.items()
            )
            if nested
            else f"<Axis>{cells(values)}</Axis>"
        )
        axes = "<AxisName>Age</AxisName>" + "<AxisName>Duration</AxisName>" * nested
        parts.append(f"<Table><MetaData>{axes}</MetaData><Values>{body}</Values></Table>")
    about = f'<ContentClassification><ContentType tc="{kind}"/></ContentClassification>'
    return f"<XTbML>{about}{''.join(parts)}</XTbML>"


@pytest.mark.parametrize("first", [0, 1])
def test_select_and_ultimate_with_an_empty_cell(desk, first):
    select = {20: {first: 0.1, first + 1: 0.2}, 21: {first: "", first + 1: 0.25}}
    table = Library().tables(
        str(desk.write("t.xml", document(select, {22: 0.3, 23: 0.4}))), OPTIONS
    )[NO_SEX]
    np.testing.assert_array_equal(
        table.rates[20:22, :4], [[0.1, 0.2, 0.3, 0.4], [np.nan, 0.25, 0.4, np.nan]]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (document({20: 0.1, 25: 0.2}), "gap in the ages"),
        (document({20: 1000, 21: 990}), "not a rate from 0 to 1"),
        (document({20: 0.1}, {20: 0.2}), "holds 2 tables"),
        (document({20: 0.01}, kind=22), "not mortality rates"),
        (document({20: "x"}), "not a number"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><XTbML>&b;</XTbML>', "not valid XML"),
        ("<XTbML><Table>", "not valid XML"),
    ],
)
def test_refusals(desk, text, words):
    with pytest.raises(InputError, match=words):
        Library().tables(str(desk.write("t.xml", text)), OPTIONS)


def cells_of(table):
    outer = table.findall("Values/Axis")
    return {
        (axis.get("t") and int(axis.get("t")), int(y.get("t"))): float(y.text)
        for axis in outer
        for y in axis.iter("Y")
        if (y.text or "").strip()
    }


@pytest.mark.slow
def test_every_soa_table_loads_rightly_or_is_refused_with_a_reason():
    outcomes = Counter()
    for path in sorted(Path(xtbml.soa_file("soa:1").url).parent.glob("t*.xml")):
        name, text = f"soa:{path.stem[1:]}", path.read_text("utf-8")
        is_scale = 'ContentType tc="22"' in text
        try:
            found = (
                Library().scales(name, OPTIONS)
                if is_scale
                else Library().tables(name, OPTIONS, death=False)
            )[NO_SEX]
        except InputError as error:
            assert str(error).startswith(name) and len(str(error)) > 30
            outcomes["refused"] += 1
            continue
        outcomes["scale" if is_scale else "table"] += 1
        first, *rest = map(cells_of, ElementTree.fromstring(text).findall("Table"))
        start = min(inner for _, inner in first)
        attained = bool(re.search(r"q\[x-t\]\+t|<TableName>AM92<", text))
        for (outer, inner), value in first.items():
            year = 0 if outer is None else inner - start
            age = inner if outer is None else outer - year * attained
            assert age + year > 150 or found.rates[age, year] == value, name
        years = 1 + max(inner - start for outer, inner in first) * (None not in next(iter(first)))
        for (_, age), value in rest[0].items() if rest else ():
            assert age < years or found.rates[age - years, years] == value, name
    print(outcomes)
    assert outcomes["table"] > 2000 and outcomes["scale"] > 40
