"""FTS3's routes on real daemons, with real movers."""

import hashlib
import re
import ssl
import uuid
import zlib

import aiohttp
import pytest

from tests.support.api import logins
from tests.support.daemon import Daemon
from tests.support.fts3 import NODES, Fts3, file, fts3_sites, proxy_certificate, url
from tests.support.processes import free_port, lightloom, wait_for
from tests.support.sites import fill
from tests.system.test_security import certificate


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    with fts3_sites(
        tmp_path_factory.mktemp("sites"), {"p": {}, "q": {}, "boss": {"operator": True}}
    ) as sites:
        sites.fts = Fts3(sites.port)
        yield sites
    assert sites.daemon.errors() == []


def test_files_arrive_with_or_without_a_size_and_checksums_hold_for_both_ends(sites):
    fill(sites.roots["a"], {"in/x": 300_000, "in/empty": 0, "in/two words": 5})
    data = (sites.roots["a"] / "in/x").read_bytes()
    adler, md5 = f"{zlib.adler32(data):08x}", hashlib.md5(data).hexdigest()
    job = sites.fts.submit(
        file("a:in/x", "b:out/adler", checksum=f"ADLER32:{adler}", metadata={"n": [1, "東"]}),
        file("a:in/x", "b:out/md5", checksum=f"MD5:{md5}", filesize=len(data)),
        file("a:in/empty", "b:out/empty", checksum="ADLER32:1"),
        file("a:in/two%20words", "b:out/two%20words", checksum="ADLER32"),
        file("a:in/x", "b:out/bad", checksum="ADLER32:1"),
        file("a:in/x", "b:out/bad", checksum="MD5:" + "0" * 32) | {"destinations": [url("c:bad")]},
        file("a:in/x", "b:out/short", filesize=7),
        file("a:in/none", "b:out/none"),
        retry=3,
    )
    state, files = sites.fts.ending(job)
    assert state == "FINISHEDDIRTY"
    assert [(each["file_state"], each["filesize"]) for each in files[:4]] == [
        ("FINISHED", size) for size in (300_000, 300_000, 0, 5)
    ]
    assert [(each["reason"].partition(":")[0], each["recoverable"], each["retry"]) for each in files[4:]] == [
        (reason, False, 0)
        for reason in (*["SOURCE CHECKSUM MISMATCH"] * 2, "SOURCE CHANGED", "SOURCE MISSING")
    ]
    assert files[4]["reason"].endswith(f"the file at a has adler32:{adler}, not adler32:00000001")
    assert (files[0]["file_metadata"], files[3]["source_surl"]) == ({"n": [1, "東"]}, url("a:in/two%20words"))
    assert re.fullmatch(r"[\d-]{10}T[\d:]{8}", files[0]["start_time"])
    arrived = {path.name: path.read_bytes() for path in (sites.roots["b"] / "out").glob("[!.]*")}
    assert arrived.keys() == {"adler", "md5", "empty", "two words"}
    assert arrived["adler"] == arrived["md5"] == data
    listed = lightloom(
        "list", "--bus", sites.daemon.bus_url, "--producer", "p", "--groups", "--state", "finished"
    )
    assert job in listed.stdout


def test_a_poll_of_many_large_jobs_gives_each_its_own_files(sites):
    jobs = {}
    for size in (1500, 1, 700, 3):
        sources = " ".join(f"a:none{n}" for n in range(size))
        jobs[job := sites.fts.submit(file(sources, f"b:{size}"))] = size
        sites.fts.call("DELETE", f"/jobs/{job}")
    polled = sites.fts.get(f"/jobs/{','.join(jobs)}?files=dest_surl")
    assert [(each["job_id"], each["files"]) for each in polled] == [
        (job, [{"dest_surl": url(f"b:{size}")}] * size) for job, size in jobs.items()
    ]


def test_a_damaged_source_gives_way_to_the_next_and_only_overwrite_replaces(sites):
    for node, text in (("a", b"damaged"), ("c", b"perfect"), ("b", b"old")):
        (sites.roots[node] / "replica").write_bytes(text)
    asked = file("a:replica c:replica", "b:replica", checksum=f"ADLER32:{zlib.adler32(b'perfect'):x}")
    state, files = sites.fts.ending(sites.fts.submit(asked))
    assert (state, files[1]["reason"].partition(":")[0]) == ("FAILED", "DESTINATION EXISTS")
    assert (sites.roots["b"] / "replica").read_bytes() == b"old"
    state, files = sites.fts.ending(sites.fts.submit(asked, overwrite=True))
    assert [state, *(each["file_state"] for each in files)] == ["FINISHED", "FAILED", "FINISHED"]
    assert (sites.roots["b"] / "replica").read_bytes() == b"perfect"


def test_jobs_are_polled_listed_changed_and_cancelled_by_their_owner_or_an_operator(sites):
    fts, other, unknown = sites.fts, Fts3(sites.port, "q"), str(uuid.uuid4())
    with (sites.roots["a"] / "huge").open("wb") as huge:
        huge.truncate(10**12)
    me, same = fts.get("/whoami"), {"id_generator": "deterministic", "sid": "7"}
    asked = [file("a:huge", f"c:huge{n}", source_tokens=["storage-secret"]) for n in range(3)]
    job = fts.submit(*asked, **same)
    assert job == str(uuid.uuid5(uuid.uuid5(uuid.UUID(me["base_id"]), me["vos"][0]), "7"))
    assert fts.call("POST", "/jobs", {"files": asked, "params": same})[0] == 409
    assert [each["job_id"] for each in fts.get("//jobs?dest_se=davs://c.invalid&vo_name=p")] == [job]
    assert fts.get("/jobs?dest_se=davs://b.invalid") == other.get("/jobs") == []
    for method, route in (("GET", ""), ("DELETE", ""), ("GET", "/files"), ("DELETE", "/files/1")):
        assert other.call(method, f"/jobs/{job}{route}")[0] == 403
        assert fts.call(method, f"/jobs/{unknown}{route}")[0] == 404
    status, polled = fts.call("GET", f"/jobs/{','.join([job] + [unknown] * 999)}?files=file_id,novel")
    assert (status, polled[0]["http_status"], polled[999]["http_status"]) == (207, "200 Ok", "404 Not Found")
    changed = fts.call("POST", f"/jobs/{job}", {"params": {"priority": 5}})[1]
    assert (changed["priority"], changed["http_message"]) == (5, None)
    first = polled[0]["files"][0]["file_id"]
    assert fts.call("DELETE", f"/jobs/{job}/files/{first}") == (200, "CANCELED")
    assert fts.call("DELETE", f"/jobs/{job}/files/{first},{first + 1}") == (200, ["CANCELED"] * 2)
    assert fts.call("DELETE", f"/jobs/{job}/files/{first + 3}")[0] == 400
    assert Fts3(sites.port, "boss").call("DELETE", f"/jobs/{job}")[1]["job_state"] == "CANCELED"
    assert "an operator has acted" in sites.daemon.log()
    assert fts.call("DELETE", f"/jobs/{job}")[1]["http_status"] == "304 Not Modified"
    assert [each["job_id"] for each in fts.get("/jobs?state_in=CANCELED&limit=1&time_window=1")] == [job]
    assert not any(
        b"storage-secret" in each.read_bytes() for each in sites.daemon.log_file.parent.glob("*.*")
    )


def test_jobs_survive_a_failover(tmp_path, mosquitto, postgres):
    store, port = {"url": postgres.new_database()}, free_port()
    with fts3_sites(tmp_path, bus_url=mosquitto.url, store=store) as sites:
        shared = {
            name: sites.daemon.sections[name] for name in ("network", "scheduler", "store", "producers")
        }
        with Daemon(tmp_path / "standby", mosquitto.url, NODES, api={"listen": port}, **shared) as standby:
            first, second = Fts3(sites.port), Fts3(port)
            fill(sites.roots["a"], {"x": 1000})
            done = first.submit(file("a:x", "b:done"))
            before = first.ending(done)
            sites.movers["a"].stop()
            job = first.submit(file("a:x", "b:known", filesize=1000), file("a:x", "c:unknown"))
            assert second.call("DELETE", f"/jobs/{job}")[0] == 307
            sites.daemon.kill()
            wait_for(lambda: second.call("DELETE", f"/jobs/{done}")[0] == 200, "the standby to lead")
            sites.movers["a"].start()
            assert (second.ending(job)[0], second.ending(done)) == ("FINISHED", before)
            assert (sites.roots["c"] / "unknown").read_bytes() == (sites.roots["a"] / "x").read_bytes()
        assert standby.errors() == []


async def test_a_proxy_certificate_stands_for_its_signer_and_nobody_else(tmp_path):
    certificate(tmp_path, "ca")
    certificate(tmp_path, "lab", "ca")
    api = {"listen": free_port(), "client_ca_file": "ca.crt", **certificate(tmp_path, "server", "ca")}
    producers = logins(tmp_path, p={"subject": "/CN=lab"}, q={"subject": "/CN=lab/CN=robot"})

    async def whoami(*proxy):
        context = ssl.create_default_context(cafile=tmp_path / "ca.crt")
        context.load_cert_chain(proxy_certificate(tmp_path, *proxy))
        async with session.get(f"https://127.0.0.1:{api['listen']}/whoami", ssl=context) as response:
            return (await response.json()).get("user_dn", response.status)

    with Daemon(tmp_path, api=api, producers=producers):
        async with aiohttp.ClientSession() as session:
            assert await whoami("first", "lab", "/CN=lab/CN=robot") == "p"
            assert await whoami("second", "first", "/CN=lab/CN=robot/CN=2") == "p"
            assert await whoami("third", "lab", "/CN=lab/CN=3", "independent") == 403
