import gzip
import io

import pytest

from controller.errors import InputError
from controller.workloads.trace import Row
from controller.workloads.traces import rows
from controller.workloads.traces.writing import write_csv

CLEAN = "id,src,dst,size,release,weight\nx,a,b,1500000,1234.5,2.5\ny,b,c,2000,0.25,1\n"
ROWS = [Row("y", "b", "c", 2000, 0.25), Row("x", "a", "b", 1_500_000, 1234.5, 2.5)]
JSON_X = '{"id": "x", "src": "a", "dst": "b", "size": "1.5 MB", "release": 1234.5, "weight": 2.5}'
JSON_Y = '{"Size": 2e3, "dst": "c", "src": "b", "id": "y", "release": 0.25, "note": [1], "weight": null}'

SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Bytes from A to B\n\n" + CLEAN.replace("\ny", "\n,,,\n# a note\n\ny") + ",,,,,\n",
    "commented header": "# " + CLEAN,
    "totals": CLEAN + "Total,,,1502000,,\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "other names": CLEAN.replace("id,src,dst,size,release", "ID, Source ,Destination,Bytes,Start Time"),
    "header units": "id,src,dst,Size (kB),release_ms,weight\nx,a,b,1500,1234500,2.5\ny,b,c,2,250,1",
    "units row": "id,src,dst,size,release,weight\n,,,[kB],ms,-\nx,a,b,1500,1234500,2.5\ny,b,c,2,250,1",
    "cell units": "id,src,dst,size,release,weight\nx,a,b,1.5 MB,0:20:34.5,2.5\ny,b,c,2kB,250 ms,",
    "commas": 'id,src,dst,size,release,weight\nx,a,b,"1,500,000","1,234.5",2.5\ny,b,c,"2,000",.25,1',
    "thousands points": "id;src;dst;size;release;weight\ny;b;c;2.000;0,25;1\nx;a;b;1.500.000;1.234,5;2,5",
    "no-break": "id;src;dst;size;release;weight\nx;a;b;1\xa0500\xa0000;1 234,5;2,5\ny;b;c;2'000;0,25;1",
    "json lines": f"// exported\n{JSON_X}\n\n{JSON_Y}",
    "json array": f"[\n{JSON_X},\n{JSON_Y}\n]\n// end".replace(", ", ",\n  "),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_rows(read, form):
    assert read(SAME[form]).rows == ROWS


def test_defaults_and_ties_keep_the_order_of_the_file(read):
    trace = read("dst,src,size\nb,z,9\na,a,1\nb,a,3\n")
    assert trace.rows == [Row("1", "z", "b", 9), Row("3", "a", "b", 3)]
    assert trace.notices == ["dropped 1 transfer with src = dst"]


def test_what_was_assumed_is_said(read):
    notices = read("from,dst,size,wieght,release\na,b,1.5,2,\nA,b,2,2,1\n").notices
    assert notices == [
        "src is read from column 1 ('from')",
        "columns not used: 'wieght'",
        "1 row with a size that was rounded up to a whole number; is --size-unit missing?",
        "1 row with no release, taken as time zero",
        "'a' and 'A' differ only in letter case, and count as two nodes",
    ]


def test_columns_constants_and_units_from_flags(read):
    trace = read(
        "host,disk,Vol,t\nh,1,2,3\n",
        columns={"src": "host+disk", "size": "vol", "release": "4"},
        constants={"dst": "tape", "weight": "3"},
        size_unit="KiB",
        time_unit="min",
    )
    assert trace.rows == [Row("1", "h-1", "tape", 2048, 180.0, 3.0)]


def test_numbered_columns_need_no_header(read):
    columns = {"src": "2", "dst": "3", "size": "1"}
    rows = [Row("1", "a", "b", 5), Row("2", "b", "c", 6)]
    assert read("5,a,b\n6,b,c\n", columns=columns).rows == rows
    assert read("x,y,z\n5,a,b\n6,b,c\n", columns=columns).rows == rows


def test_first_reads_no_further(read):
    assert read(CLEAN + "broken\n", first=1).rows == ROWS[1:]


def test_accents_have_one_spelling(read):
    assert read("src,dst,size\nOrl\xe9ans,b,1\nOrle\u0301ans,b,1\n").nodes() == ["Orl\xe9ans", "b"]


def test_an_ambiguous_number_follows_the_others_or_the_flag(read):
    table = "src;dst;size;weight\na;b;1;1,250\n"
    with pytest.raises(InputError, match=r"line 2, column 4 \('weight'\): '1,250' is ambiguous.*--decimal"):
        read(table)
    assert read(table + "a;b;1;2,5\n").rows[0].weight == 1.25
    assert read(table + "a;b;1;2.5\n").rows[0].weight == 1250
    assert read(table, decimal="comma").rows[0].weight == 1.25


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("z,a,b,lots,0,1", r"column 4 \('size'\): 'lots' is not a size"),
        ("z,a,b,-1,0,1", "column 4 .* between 1 and"),
        ("z,a,b,1e30,0,1", "column 4 .* between 1 and"),
        ("z,a,b,5 Gb,0,1", "column 4 .* could mean bits"),
        ("z,a,b", "column 4 .* missing"),
        ("z,,b,1,0,1", "column 2 .* missing"),
        ("z,a,b/c,1,0,1", "column 3 .* MQTT"),
        ("z,a,b,1,-1,1", "column 5 .* before time zero"),
        ("z,a,b,1,0,nan", "column 6 .* not a number"),
        ("z,a,b,1,0,0", "column 6 .* not above 0"),
        ("x,a,b,1,0,1", "column 1 .* also on line 2"),
        ("z,a,b,1,0,5,1", "7 cells under a header of 6"),
        ("#N/A,#N/A,#N/A,#N/A,#N/A,#N/A", "column 2"),
    ],
)
def test_a_bad_row_is_named_and_skipped_only_on_request(read, row, message):
    with pytest.raises(InputError, match=f"input, line 4.*{message}"):
        read(f"{CLEAN}{row}\n")
    trace = read(f"{CLEAN}{row}\n", skip_bad_rows=True)
    assert trace.rows == ROWS
    assert trace.notices[0].startswith("skipped line 4")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Report\nsrc,dst,sz\na,b,1", {}, "line 2: no column for size .*--column size="),
        ("src,dst,size,size\na,b,1,2", {}, "size could be any of"),
        ("src,dst,fsz\na,b,1", {"columns": {"size": "fs"}}, "did you mean 'fsz'"),
        (CLEAN, {"columns": {"sorce": "a"}}, "'sorce' is none of"),
        (CLEAN, {"columns": {"src": "id"}, "constants": {"src": "a"}}, "both"),
        ("src,dst,size\n", {}, "holds no transfers"),
        ('src,dst,size,note\na,b,1,"open\na,b,2,x\n', {}, "line 2: a quote opens"),
        (f"{JSON_X}\n{JSON_Y[:-9]}", {}, "line 2: not valid JSON"),
        (f"[{JSON_X},\n{JSON_Y}", {}, "cut short"),
        (f"{JSON_X}\n7", {}, "line 2: a transfer must be an object"),
        ('{"src": "a", "dst": "b", "size": true}', {}, "'size'.* must be text or a number"),
        pytest.param('{"a":' * 10**5, {}, "nested too deeply", id="deep"),
    ],
)
def test_a_bad_file_is_explained(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_TRANSFERS", 1)
    with pytest.raises(InputError, match="more than 1 rows"):
        read(CLEAN)


def test_written_rows_read_back_and_are_no_formulas(read):
    rows = [Row("-1", "=cmd()", "'@b", 2**60, 1e-9, 1e-100), Row("2", 'a,"b"', "c", 1, 1.234, 1.125)]
    file = io.StringIO()
    write_csv(rows, file)
    assert file.getvalue().splitlines()[1].startswith("'-1,'=cmd(),''@b,")
    assert read(file.getvalue()).rows == rows


def test_a_log_in_a_json_wrapper(read):
    log = '{"count": 1, "errors": [], "jobs": [{"a": "lab", "b": "tape", "moved": 70}]}'
    trace = read(log, columns={"src": "a", "dst": "b", "size": "moved"})
    assert trace.rows == [Row("1", "lab", "tape", 70)]
    assert "under 'jobs'" in trace.summary


def test_a_url_stands_for_its_host(read):
    trace = read(
        "src,dst,size\nroot://one.example:1094//x/1,https://two.example/y,5\ngsiftp://one.example,b,5\n"
    )
    assert trace.nodes() == ["one.example", "two.example", "b"]


def test_an_empty_file_in_a_log_is_counted_and_left_out(read):
    trace = read("src,dst,size\na,b,0\na,b,5\na,b,0 GB\n")
    assert (trace.rows, trace.notices) == ([Row("2", "a", "b", 5)], ["dropped 2 transfers of size 0"])
