"""Mutate small files of each kind, and read them. Any error but a message, or a hang, is a fault.

python tests/fuzz.py [--seconds 600] [--seed 1]. A case is fixed by its seed and number, and
--case NUMBER runs one again.
"""

import argparse
import datetime
import gzip
import io
import itertools
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w
import xlsxwriter

from lifeval import InputError
from lifeval.analysis.check import Findings, batches, surveyed
from lifeval.formats.options import ReadOptions
from lifeval.inputs.library import Library
from lifeval.inputs.portfolio.memory import batch_of
from lifeval.inputs.rates.curve_files import read_curve
from lifeval.inputs.rates.history_files import read_history
from lifeval.inputs.rates.scenario_files import read_scenarios
from lifeval.job.layout import layout_of
from lifeval.job.load import job_from, load_job
from lifeval.storage.places import locate

PATIENCE = 30
JOB = {
    "valuation_date": datetime.date(2026, 12, 31),
    "mortality": {"table": "tmpi-2023"},
    "rates": {"model": "flat", "rate": 0.05},
}
SAMPLES = {
    "portfolio": [
        "policy_id,product,sex,issue_age,term,issue_date,sum_assured,premium\n"
        "1,term,M,40,10,2020-04-03,1000,5.5\n2,endowment,F,30,20,2021-01-25,2500.5,",
        "Laporan\nNo Polis,Produk,Gender,DOB,Term,Issue Date,Sum Assured\n,,,,(tahun),,(Rp)\n"
        "A,term,L,25/01/1980,10,3 Mei 2020,Rp 1.500.000",
        "NUMLINES,1\n!,POL_NUMBER,PLAN_CODE,AGE_AT_ENTRY,SEX,DURATIONIF_M,POL_TERM_Y,SUM_ASSURED\n"
        "*,7,term,40,M,36,10,1500",
    ],
    "table": [
        "age,male,female\n40,0.001,0.0007\n41,0.0011,0.0008\n42,0.0012,0.0009",
        "Usia,qx (‰),,,Catatan\n,Pria,Wanita,,x\n40,1.2,0.7\n41,1.3,0.8",
        "Year,age,sex,lx\n2021,98,m,100\n2021,99,m,60\n2021,98,f,100\n2021,99,f,70",
        "issue_age,1,2,ult,x+2\n40,0.1,0.2,0.3,42\n41,0.1,0.2,0.4,43\n42,,,0.5,44",
        "x,l[x],l[x]+1,lx+2\n40,100,99,97\n41,98,97,95\n42,96,95,92",
        "issue_age,duration,q\n40,1,0.1\n40,2,0.2\n41,1,0.1\n41,2,0.3",
        "Table Name:,T\nTable # ,1\nAxisName:,Age,Duration\nRow\\Column,1,2\n40,0.1,0.2\n"
        "Table # ,2\nAxisName:,Age\nRow\\Column,1\n42,0.3\n43,0.4",
        '<XTbML><Table><MetaData><AxisName>Age</AxisName></MetaData><Values>\n<Axis t="40"><Axis>\n'
        '<Y t="1">0.1</Y>\n<Y t="2">0.2</Y>\n</Axis></Axis></Values></Table></XTbML>',
    ],
    "scale": ["age,2024,2025\n40,0.01,0.02\n41,0.01,0.02", "age,male,female\n40,1%,2%"],
    "curve": [
        "tenor,rate\n6M,0.05\n1Y,0.055\n10Y,0.06",
        "Date,3 Mo,1 Yr,2 Yr\n03/14/2025,3.1%,3.2%,3.3%",
        ",Menu,Euro\n,LLP,20\n,VA,\n,1,0.021\n,2,0.022",
    ],
    "history": [
        "date,rate\n2025-03-03,0.041\n2025-03-04,.\n2025-03-05,0.042",
        "Year,Month,rate\n2025,Jan,0.04\n,Feb,0.05",
        "Year,Jan,Feb,Mar\n2024,0.04,0.05,0.04\n2025,0.03,0.02,-",
        ",2025,,\n,Januari,Februari,Maret\nBI,0.04,0.05,0.04",
    ],
    "scenarios": [
        "scenario,year,discount\n1,1,0.97\n1,2,0.94\n2,1,0.96\n2,2,0.93",
        "scenario,month,rate\n1,12,0.03\n1,24,0.04",
        "0.03,0.04,0.05\n0.03,0.02,0.01",
        "path,Y0,Y1,Y2\na,1,0.97,0.94\nb,1,0.96,0.93",
    ],
    "job": [tomli_w.dumps(JOB | {"format": {"cells": "A1:C9"}, "group_by": ["sex"]})],
}
CELLS = [
    *("", " ", ".", "-", "0", "1", "-1", "2", "150", "151", "2021", "1e308", "1e999", "1e-320"),
    *("nan", "inf", "9" * 30, "1.500", "1,5", "50%", "#N/A", "=A1", '"', "\0", "é", "٣", "²"),
    *("age", "q", "lx", "ult", "sex", "u", "year", "month", "tenor", "date", "rate", "Jan", "1Y"),
    *("scenario", "duration", "issue_age", "attained_age", "(column 1)", "9999-12-31", "(1)"),
]
SETTINGS = {
    "unit": ["percent", "per_mille", "survivors", "decimal"],
    "column": ["male", "2", "rate", "ult", "Euro"],
    "select": [True, False, "issue_age", "attained_age"],
    "cells": ["A1:B3", "B2:D", "A2:Z9", "C1:C9"],
    "where": [{"Year": 2021}, {"sex": ["m", "f"]}, {"Date": datetime.date(2025, 3, 14)}],
    "decimal": [",", "."],
    "age_column": ["x", "Year"],
    "tenor_column": ["Menu"],
    "date_column": ["Year"],
}


def mutated_rows(rows, chance):
    for _ in range(chance.choice([0, 1, 1, 2, 4])):
        row = chance.choice(rows)
        column = chance.randrange(len(row) + 1)
        match chance.randrange(8):
            case 0:
                rows.insert(chance.randrange(len(rows) + 1), list(row))
            case 1 if len(rows) > 1:
                rows.remove(row)
            case 2:
                rows = [cells[:column] + cells[column + 1 :] for cells in rows]
            case 3:
                rows = [cells[: column + 1] + cells[column:] for cells in rows]
            case 4:
                cell = chance.choice(CELLS)
                for cells in rows[1:]:
                    cells[column : column + 1] = [cell]
            case _:
                row[column : column + 1] = [chance.choice(CELLS)]
    return rows


def mutated_bytes(data, chance):
    start = chance.randrange(len(data) + 1)
    end = start + chance.choice([0, 1, 1, 4, 30, len(data)])
    return (
        data[:start] + chance.choice([b"", chance.randbytes(end - start)[:30], b"9"]) + data[end:]
    )


def typed(cell):
    return float(cell) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", cell) else cell or None


def as_workbook(rows, chance):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2026, 1, 1)})
        sheet = book.add_worksheet()
        if chance.random() < 0.2:
            sheet.merge_range("A1:A2", "")
        for number, cells in enumerate(rows):
            sheet.write_row(number, 0, list(map(typed, cells)))
    if chance.random() < 0.6:
        return file.getvalue()
    changed = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(changed, "w") as new:
        victim = chance.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 9])
        for member in old.infolist():
            data = old.read(member)
            if member.filename == victim:
                start, end = chance.choice(
                    [m.span() for m in re.finditer(rb'(?<=["<>])[^"<>]+', data)]
                )
                data = data[:start] + chance.choice(CELLS).encode() + data[end:]
            new.writestr(member, data)
    return changed.getvalue()


def as_parquet(rows):
    columns = []
    for _, *cells in itertools.zip_longest(*rows, fillvalue=""):
        try:
            columns.append(pa.array(map(typed, cells)))
        except pa.ArrowException:
            columns.append(pa.array(cells))
    file = io.BytesIO()
    pq.write_table(pa.table(columns, [*rows[0], *[""] * (len(columns) - len(rows[0]))]), file)
    return file.getvalue()


def make_file(kind, chance):
    sample = chance.choice(SAMPLES[kind])
    rows = mutated_rows([line.split(",") for line in sample.splitlines()], chance)
    form = "text" if kind == "job" else chance.choice(["text"] * 4 + ["gzip", "xlsx", "parquet"])
    if form == "xlsx":
        data = as_workbook(rows, chance)
    elif form == "parquet":
        data = as_parquet(rows)
    else:
        text = "\n".join(map(chance.choice(",,;\t").join, rows))
        data = text.encode(chance.choice(["utf-8", "utf-8", "utf-16"]))
        data = gzip.compress(data, mtime=0) if form == "gzip" else data
    return mutated_bytes(data, chance) if chance.random() < 0.3 else data


def read(kind, path, chance):
    keys = chance.sample(list(SETTINGS), chance.choice([0, 0, 1, 2]))
    settings = {key: chance.choice(SETTINGS[key]) for key in keys}
    options, place = ReadOptions("block", **settings), locate(str(path))
    if kind == "portfolio":
        form = {key: settings[key] for key in settings.keys() & {"cells", "decimal"}}
        job, findings = job_from(JOB | {"portfolio": str(path), "format": form}, "job"), Findings()
        with surveyed(job, findings) as surveys:
            for batch in batches(surveys):
                batch_of(batch.table.select(list(batch.form.types)), "rows", layout_of(job))
        if findings.errors:
            raise InputError(str(findings.errors))
    elif kind == "scenarios":
        holds, step = chance.choice([None, "rates"]), chance.choice([None, "year", "year"])
        read_scenarios(place, ReadOptions("block", holds=holds, step=step, **settings), 36, [])
    elif kind == "job":
        load_job(path)
    elif kind in ("table", "scale"):
        (Library.tables if kind == "table" else Library.scales)(Library(), str(path), options)
    else:
        (read_curve if kind == "curve" else read_history)(place, options, [])


def hang(*_):
    # Not an Exception, which a reader might take for a failure of storage.
    raise SystemExit(f"no answer in {PATIENCE} seconds")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", type=int)
    flags = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGALRM, hang)
    outcomes, faults, end = Counter(), set(), time.monotonic() + flags.seconds
    kinds = [kind for kind, samples in SAMPLES.items() for _ in samples]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case"
        for case in itertools.count() if flags.case is None else [flags.case]:
            chance = random.Random(f"{flags.seed}/{case}")
            kind = chance.choice(kinds)
            path.write_bytes(make_file(kind, chance))
            signal.alarm(PATIENCE)
            try:
                read(kind, path, chance)
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except (Exception, SystemExit) as error:
                outcomes["faults"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                ours = [
                    (frame.filename, frame.lineno)
                    for frame in frames
                    if "lifeval" in frame.filename
                ]
                if (fault := (type(error), *ours[-1:])) not in faults:
                    faults.add(fault)
                    print(f"Case {case}, a {kind}: {path.read_bytes()[:200]!r}")
                    traceback.print_exc(file=sys.stdout)
            signal.alarm(0)
            if time.monotonic() > end:
                break
    print(f"Seed {flags.seed}: {outcomes.total():,} cases, {dict(outcomes)}")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
