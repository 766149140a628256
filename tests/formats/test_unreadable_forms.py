"""Files and folders that look like a portfolio, but would give a wrong one or none."""

import base64
import re
import struct
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as encryption
import pytest
import xlsxwriter
from support import policy, table_of

from lifeval import InputError
from lifeval.analysis.check import Findings, batches, surveyed
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.inputs.portfolio.finding import find_files
from lifeval.job.load import load_job
from lifeval.storage.places import locate
from lifeval.warning_codes import code_of

HEADER, ROW = [*policy(), "premium", "note"], list(policy().values())


def read(desk, file, **keys):
    """The survey and the rows of a portfolio file."""
    findings = Findings()
    with surveyed(load_job(desk.job(portfolio=file, **keys)), findings) as surveys:
        assert findings.errors == []
        return surveys[0], pa.concat_tables(batch.table for batch in batches(surveys)).to_pydict()


def workbook(desk, rows, manual=False):
    """A tuple is a formula with the result that the writer supplies."""
    with xlsxwriter.Workbook(desk.folder / "b.xlsx") as book:
        book.set_calc_mode("manual" if manual else "auto")
        sheet = book.add_worksheet()
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, tuple):
                    sheet.write_formula(row, column, cell[0], None, cell[1])
                else:
                    sheet.write(row, column, cell)
    return desk.folder / "b.xlsx"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, change(name, text))


def prefixed(name, text):
    if "worksheets/" not in name:
        return text
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", text).replace(" xmlns=", " xmlns:x=")


@pytest.mark.parametrize("cell", ["=G2/10", ("=G2/10", ""), "{=G2/10}"])
@pytest.mark.parametrize("form", ["plain", "manual", "prefixed"])
def test_a_formula_that_was_never_calculated_is_refused(desk, cell, form):
    path = workbook(desk, [HEADER, [*ROW, 5], [*ROW, cell]], manual=form == "manual")
    if form == "prefixed":
        rewrite(path, prefixed)
    assert "cell H3: the formula has no saved result" in desk.refusal(portfolio="b.xlsx")


@pytest.mark.parametrize(
    "rows",
    [
        [["age", "q"], [40, "=1/10"]],
        [["age", "q"], [40, 0.1], ["=A2+1", 0.1]],
        [["age", "=Z1"], [40, 0.1]],
    ],
)
def test_so_is_one_in_a_table(desk, rows):
    with pytest.raises(InputError, match=r"cell (B2|A3|B1): the formula has no saved result"):
        Library().tables(str(workbook(desk, rows)), ReadOptions())


def test_formulas_that_do_no_harm(desk):
    workbook(desk, [HEADER, [*ROW, ("=G2/10", 100), "=1+1"]])
    survey, rows = read(desk, "b.xlsx")
    assert (rows["premium"], survey.warnings) == (["100"], ())
    path = workbook(desk, [HEADER, [*ROW, "=G2*0"]])
    rewrite(path, lambda _, text: text.replace(' fullCalcOnLoad="1"', ""))
    assert read(desk, "b.xlsx")[1]["premium"] == ["0"]


def test_a_zero_among_supplied_results_is_a_warning(desk):
    workbook(desk, [HEADER, [*ROW, ("=G2/10", 100)], [*ROW, "=G3/10"]])
    (warning,) = read(desk, "b.xlsx")[0].warnings
    assert "cell H3" in warning and code_of(warning) == "formula_zero"


def test_a_strict_workbook_and_a_zip_archive_are_named_as_such(desk):
    path = workbook(desk, [HEADER, ROW])
    usual = r"schemas.openxmlformats.org/(officeDocument|spreadsheetml)/2006"
    rewrite(path, lambda _, text: re.sub(usual, r"purl.oclc.org/ooxml/\1", text))
    assert "Strict Open XML" in desk.refusal(portfolio="b.xlsx")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("book.csv", "policy_id")
    assert "zip archive" in desk.refusal(portfolio="b.xlsx")


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_portfolio_in_a_range_of_cells(desk, kind):
    second = ["P2", *ROW[1:]]
    rows = [
        ["As at 30 June"],
        ["sex", *policy(), "term"],
        ["F", *ROW, 9],
        ["F", *second, 9],
        ["", "Total"],
    ]
    workbook(desk, rows)
    desk.write("b.csv", "".join(";".join(map(str, row)) + "\n" for row in rows))
    survey, got = read(desk, f"b.{kind}", format={"cells": "B2:H4"})
    assert (got["policy_id"], got["sex"], got["term"]) == (["P1", "P2"], ["M"] * 2, ["10"] * 2)
    assert (survey.titles, survey.warnings) == (("As at 30 June",), ())
    (warning,) = read(desk, f"b.{kind}", format={"cells": "B2:H3"})[0].warnings
    assert "row 4" in warning and 'cells = "B2:H" in [format]' in warning


class PlainKeys(encryption.KmsClient):
    def wrap_key(self, key, _):
        return base64.b64encode(key)


@pytest.mark.parametrize("plain_footer", [False, True])
def test_encrypted_parquet(desk, plain_footer):
    settings = encryption.EncryptionConfiguration(
        "footer",
        column_keys={"column": ["sum_assured"]},
        plaintext_footer=plain_footer,
        double_wrapping=False,
    )
    factory = encryption.CryptoFactory(lambda _: PlainKeys())
    keys = factory.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    pq.write_table(table_of([policy()]), desk.folder / "b.parquet", encryption_properties=keys)
    assert "b.parquet is encrypted Parquet" in desk.refusal(portfolio="b.parquet")


def with_int128(desk, name):
    """As Polars writes it: 16 bytes a value, and a stored schema that says 128 bits."""
    stamp = pa.array([0], pa.timestamp("ms", "Asia/Jakarta"))
    table = table_of([policy(**{name: ...})]).append_column("issue_date", stamp)
    table = table.append_column(name, pa.array([bytes(15) + b"\x28"], pa.binary(16)))

    def stored(kind):
        return (
            table.schema.set(table.num_columns - 1, pa.field(name, kind)).serialize().to_pybytes()
        )

    schema = bytearray(stored(pa.int16()))
    (width,) = (
        n
        for n, pair in enumerate(zip(schema, stored(pa.int32()), strict=True))
        if len(set(pair)) > 1
    )
    struct.pack_into("<i", schema, width, 128)
    with pq.ParquetWriter(desk.folder / "b.parquet", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(schema)})
    with pytest.raises(pa.ArrowNotImplementedError):
        pq.ParquetFile(desk.folder / "b.parquet")


def test_128_bit_integers(desk):
    with_int128(desk, "hash")
    survey, rows = read(desk, "b.parquet")
    assert (rows["sum_assured"], survey.source.form.types["issue_date"].tz) == (
        [1000],
        "Asia/Jakarta",
    )
    with_int128(desk, "sum_assured")
    assert "'sum_assured' holds 128-bit integers" in desk.refusal(portfolio="b.parquet")


def files(desk, entry):
    return [file.name for file in find_files([locate(entry, str(desk.folder))], [])]


@pytest.mark.parametrize(
    ("marker", "words"),
    [
        ("_delta_log/0.json", "Delta"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ],
)
@pytest.mark.parametrize(
    "entry",
    [
        "lake",
        "lake/t/data",
        "lake/t/data/y=1",
        "lake/t/data/y=1/a.parquet",
        "lake/*/data/*/*.parquet",
        "link",
    ],
)
def test_no_part_of_a_versioned_table_is_read(desk, marker, words, entry):
    desk.write("lake/t/data/y=1/a.parquet", "")
    (desk.folder / "link").symlink_to(desk.folder / "lake/t/data/y=1")
    assert files(desk, entry) == ["a.parquet"]
    desk.write(f"lake/t/{marker}", "{}")
    with pytest.raises(InputError, match=f"{words} table"):
        files(desk, entry)


@pytest.mark.parametrize("entry", ["out", "out/y=1", "out/*/*.parquet", "o*"])
def test_a_folder_that_spark_has_not_finished(desk, entry):
    desk.write("out/y=1/a.parquet", "")
    (desk.folder / "_temporary").mkdir()
    assert files(desk, entry) == ["a.parquet"]
    (desk.folder / "out/_temporary").mkdir()
    with pytest.raises(InputError, match="out/_temporary shows"):
        files(desk, entry)


def test_a_partition_of_a_versioned_table_on_object_storage(desk):
    lake = locate(f"memory://{desk.folder.name}/lake")
    (lake / "y=1/a.parquet").write(b"PAR1")
    assert files(desk, f"{lake}/y=1") == ["a.parquet"]
    (lake / "_delta_log/0.json").write(b"{}")
    with pytest.raises(InputError, match="part of a Delta table"):
        files(desk, f"{lake}/y=1")
    lake.remove()
