"""Logs of KEY=VALUE words, rows of uneven length, and tables with a summary."""

import pytest

from controller.errors import InputError


def moved(trace):
    return [(row.src, row.dst, row.size, row.release) for row in trace.rows]


def gridftp(start, size, kind, dest="[192.0.2.7]", code=226):
    return (
        f"DATE=20250102030959.000001 HOST=dtn PROG=globus-gridftp-server NL.EVNT=FTP_INFO  "
        f"START={start} USER=u FILE=/a file, size=2 BUFFER=0 BLOCK=262144 NBYTES={size} "
        f"VOLUME=/ DEST={dest} TYPE={kind} CODE={code}\n"
    )


def test_a_gridftp_log_gives_direction_size_and_start(read):
    trace = read(
        "[77] Thu Jan  2 03:04:00 2025 :: Server started in daemon mode.\n" * 40
        + gridftp("20250102030405.500000", 10, "RETR")
        + "[77] Thu Jan  2 03:04:09 2025 :: Transfer stats: "
        + gridftp("20250102030404.250000", 20, "STOR", "2[2001:db8::1,2001:db8::2]")
        + gridftp("20250102030406.000000", 30, "MLSD")
        + gridftp("20250102030414.250000", 40, "ERET", code=426)
    )
    assert moved(trace) == [
        ("2001:db8::1", "dtn", 20, 0),
        ("dtn", "192.0.2.7", 10, 1.25),
        ("dtn", "192.0.2.7", 40, 10),
    ]
    notices = "\n".join(trace.notices)
    assert all(part in notices for part in ("40 lines that", "1 line whose TYPE", "1 line with a CODE"))


def test_columns_override_what_a_gridftp_log_usually_means(read):
    log = gridftp("20250102030405.5", 10, "STOR")
    assert moved(read(log, columns={"src": "user", "size": "BLOCK"})) == [("u", "192.0.2.7", 262144, 0)]
    assert read(log, columns={"group": "USER"}).group_names == ["u"]


@pytest.mark.parametrize(
    "line",
    [
        "src={} dst=b size={}000 time=2025-01-02T03:04:0{}Z",
        'INFO done level=info From="{}" msg="a \\" size=9" To=b Bytes={}000 time="2025-01-02 03:04:0{}"',
        "src={}, dst=b, size={} kB, time=2025-01-02 03:04:0{};",
        "dst=b;src={};size={}kB;start={}",
        "src='{}'\tdst=b\tsize={}000\trelease={}",
    ],
)
def test_any_log_of_keys_and_values_is_read(read, line):
    text = f"# a log\n{line.format('a', 1, 0)}\nlevel=warn msg=slow\n{line.format('c', 2, 5)}\n"
    assert moved(read(text)) == [("a", "b", 1000, 0), ("c", "b", 2000, 5)]


def test_a_log_asks_for_the_keys_that_it_cannot_guess(read):
    text = "s=a d=b n=5\nd=b s=c n=7 extra=1\n"
    with pytest.raises(InputError, match="no column for src, dst, size among 's', 'd', 'n', 'extra'"):
        read(text)
    columns = {"src": "s", "dst": "d", "size": "n"}
    assert moved(read(text, columns=columns)) == [("a", "b", 5, 0), ("c", "b", 7, 0)]
    with pytest.raises(InputError, match=r"line 3, .*the node is missing"):
        read(text + "s=a n=1\n", columns=columns)


def test_settings_in_or_above_a_table_do_not_make_it_a_log(read):
    assert moved(read("seed=1 load=2\nsrc,dst,size,note\na,b,1,x=1 y=2\n")) == [("a", "b", 1, 0)]
    text = "s,d,n,note\na,b,1,x=1 y=2\n"
    assert moved(read(text, columns={"src": "s", "dst": "d", "size": "n"})) == [("a", "b", 1, 0)]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
def test_rows_without_a_header_may_differ_after_the_columns_in_use(read, separator):
    text = "0\n0 1 2 40 RING 0\n1 2 3 50 RING 2 0 1\n2 3 1 60\n".replace(" ", separator)
    columns = {"src": "2", "dst": "3", "size": "4"}
    assert moved(read(text, columns=columns)) == [("1", "2", 40, 0), ("2", "3", 50, 0), ("3", "1", 60, 0)]
    with pytest.raises(InputError, match=r"line 5, .*the size is missing"):
        read(text + separator.join("312"), columns=columns)


def test_a_last_column_that_is_not_used_may_hold_a_list(read):
    text = "s d n parents\n1 2 40 7 8\n2 3 50\n"
    assert moved(read(text, columns={"src": "s", "dst": "d", "size": "n"})) == [
        ("1", "2", 40, 0),
        ("2", "3", 50, 0),
    ]


TABLE = "sa,da,n," + ",".join(f"c{n}x" for n in range(12)) + ",last\n" + f"a,b,5{',0' * 13}\n" * 3


@pytest.mark.parametrize("above", ["Summary\n", "\n", ""])
def test_a_summary_below_a_table_is_neither_its_header_nor_its_rows(read, above):
    text = f"{TABLE}{above}flows,bytes,packets\n3,15,9\n"
    with pytest.raises(InputError, match=r"line 1: no column for src, dst, size among 'sa', .*'last'"):
        read(text)
    with pytest.raises(InputError, match=r"line 1: --column src: no column 'as' among 'sa'"):
        read(text, columns={"src": "as"})
    trace = read(text, columns={"src": "sa", "dst": "da", "size": "n"})
    assert moved(trace) == [("a", "b", 5, 0)] * 3
    assert "is taken for a summary" in "".join(trace.notices)


def test_a_summary_above_a_table_is_not_its_header(read):
    with pytest.raises(InputError, match="line 4: no column for src, dst, size among 'sa'"):
        read(f"flows,bytes,packets\n3,15,9\n\n{TABLE}")
