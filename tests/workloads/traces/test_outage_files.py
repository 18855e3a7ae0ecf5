"""The file of `simulate --outages` in other encodings, and with mistakes."""

import math
from decimal import Decimal

import pytest

import lightloom
from controller.errors import InputError
from controller.workloads.options import ReadOptions
from controller.workloads.traces.outages import read_outages


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding_reads_the_same(tmp_path, encoding):
    text = "kind,name,start,end\r\nnode,zürich,60.5,90\r\n\r\nport,chicago:1,2min,\r\n"
    (tmp_path / "down.csv").write_bytes(text.encode(encoding))
    outages = read_outages(tmp_path / "down.csv", Decimal(0), ReadOptions())
    assert [each[:4] for each in outages] == [
        ("node", "zürich", 60.5, 90),
        ("port", "chicago:1", 120, math.inf),
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("node,a,,9", "the start is missing"),
        ("node,a,n/a,9", "'n/a' is not seconds"),
        ("node,a,9,3", "the end, '3', is before the start, '9'"),
        ("nod,a,1,2", "the kind 'nod' is none of"),
        ("node,a,2024-03-01 10:00,", "is a date, and the trace has none"),
        ("node,,1,2", "''"),
        ("node,elsewhere,1,2", "'elsewhere'"),
    ],
)
def test_an_error_names_the_cause_and_the_line(tmp_path, row, cause):
    (tmp_path / "down.csv").write_text(f"kind,name,start,end\nnode,b,1,2\n{row}\n")
    with pytest.raises(InputError, match=f"down.csv, line 3: .*{cause}"):
        lightloom.simulate([("a", "b", 1)], outages=tmp_path / "down.csv")
