import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config import parse_config
from controller.errors import InputError
from controller.service.fts3.submission import MOST_FILES, ForbiddenError, read_submission
from tests.simulation.clock import run_virtually
from tests.support.daemon import toml
from tests.support.fts3 import NODES, file

PRODUCERS = {"narrow": {"paths": ["a:in", "b:out"]}}
CONFIG = parse_config(toml({"nodes": NODES, "scheduler": {"progress": "reported"}, "producers": PRODUCERS}))
FILE = file("a:in/x", "b:out/x")


def read(body, producer="p", config=CONFIG):
    payload = body if isinstance(body, bytes) else json.dumps(body).encode()
    return run_virtually(read_submission(config, producer, payload))


def with_params(**params):
    return {"files": [FILE, FILE], "params": params}


def with_fields(**fields):
    return {"files": [FILE, FILE | fields]}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (with_params(bring_online=3600), "params.bring_online: Lightloom has no tape"),
        (with_params(archive_timeout="60"), "params.archive_timeout: Lightloom has no tape"),
        (with_params(overwrite_when_only_on_disk=True), "params.overwrite_when_only_on_disk: .* no tape"),
        (with_fields(metadata={"dst_type": "TAPE"}), r"files\[1\].metadata.dst_type: Lightloom has no tape"),
        (with_params(multihop=True), "params.multihop"),
        (with_params(destination_spacetoken="DISK"), "params.destination_spacetoken"),
        ({"delete": ["lightloom://a/x"]}, "delete: a job cannot delete"),
        (with_params(id_generator="deterministic"), "params.sid"),
        (with_params(overwrite="perhaps"), "params.overwrite: 'perhaps' is not true or false"),
        (with_params(retry=101), "params.retry: 101 is above the limit"),
        (with_params(max_time_in_queue="soon"), "params.max_time_in_queue"),
        (with_params(job_metadata="x" * 20_000), "params.job_metadata: is above the limit"),
        (with_fields(metadata=json.loads("[" * 40 + "]" * 40)), "metadata: is nested"),
        (with_fields(filesize=1.5), r"files\[1\].filesize"),
        (with_fields(filesize=-1), "filesize: -1 is negative"),
        (with_fields(checksum="WHIRLPOOL"), r"files\[1\].checksum"),
        (with_fields(checksum="MD5:12"), "md5 has 32 hex digits"),
        (with_fields(sources=["davs://elsewhere.invalid/x"]), r"files\[1\].sources: .* belongs to no node"),
        (with_fields(sources=["lightloom://b/x"]), "both ends are at b"),
        (with_fields(destinations=[]), "destinations: must list"),
        ({"files": [FILE] * (MOST_FILES + 1)}, "a job may have 2,000 files"),
        ({"files": []}, "files: must list"),
        (b"[" * 100_000, "not JSON"),
        (b'{"files": "\xff"}', "not JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_done_is_refused_by_name(body, cause):
    with pytest.raises(InputError, match=cause):
        read(body)


def test_a_job_needs_movers_and_stays_within_the_producers_paths():
    assert len(read(with_fields(), "narrow").files) == 2
    for fields in (file("a:in/x a:other", "b:out/x"), file("a:in/x", "c:out/x")):
        with pytest.raises(ForbiddenError, match="is not among the paths of narrow"):
            read(with_fields(**fields), "narrow")
    with pytest.raises(InputError, match='progress = "reported"'):
        read(with_fields(), config=parse_config(toml({"nodes": NODES})))


def test_the_spellings_of_real_clients_are_understood():
    params = {"bring_online": -1, "copy_pin_lifetime": 172800, "retry": "-1", "priority": 9, "novel": 1}
    job = read(with_params(**params, overwrite="Y", sid=None, job_metadata="hello")).job
    assert (job.retries, job.priority, job.overwrite) == (0, 5, True)
    assert (bytes(job.metadata), job.source_se) == (b'{"label":"hello"}', "davs://a.invalid")
    for asked, seconds in ((168, 604800), ("90s", 90), ("2", 7200), ("1d", 86400), (-1, None)):
        assert read(with_params(max_time_in_queue=asked)).job.queue_seconds == seconds
    for asked, checksum in (("ADLER32", None), ("MD5:", None), ("ADLER32:1aF", "adler32:000001af")):
        assert read(with_fields(checksum=asked)).files[1].checksum == checksum
    assert [each.stated_size for each in read(with_fields(filesize=5.0)).files] == [None, 5]


def test_each_source_and_each_destination_has_an_entry():
    both = {
        "sources": ["lightloom://a/1", "lightloom://a/2"],
        "destinations": ["lightloom://b/x", "lightloom://c/x"],
    }
    assert [(each.src_path, each.dst, each.state) for each in read({"files": [both]}).files] == [
        ("1", "b", "SUBMITTED"),
        ("2", "b", "NOT_USED"),
        ("1", "c", "SUBMITTED"),
        ("2", "c", "NOT_USED"),
    ]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)
FIELDS = ["sources", "destinations", "filesize", "checksum", "metadata", "activity"]
PARAMS = [
    "priority",
    "retry",
    "retry_delay",
    "overwrite",
    "max_time_in_queue",
    "bring_online",
    "id_generator",
]


@given(st.sampled_from(FIELDS + PARAMS), VALUES)
def test_any_value_is_taken_or_refused_as_bad_input(name, value):
    with contextlib.suppress(InputError):
        assert len(read((with_fields if name in FIELDS else with_params)(**{name: value})).files) == 2
