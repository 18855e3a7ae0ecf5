import json
import subprocess

import pytest

from tests.support.api import token_of
from tests.support.fts3 import url
from tests.support.processes import wait_for
from tests.support.sites import fill

pytestmark = [pytest.mark.long, pytest.mark.rucio]
WITH_TOKEN = "--access-token", token_of("p")


def test_the_fts3_client_submits_polls_lists_and_cancels(grid, tmp_path):
    def fts(command, *arguments, login=WITH_TOKEN, code=0):
        words = [
            grid.programs / f"fts-rest-{command}",
            "-s",
            grid.url,
            "--capath",
            tmp_path / "ca.crt",
            *login,
        ]
        result = subprocess.run([*words, *arguments], env=grid.environment, capture_output=True, text=True)
        assert result.returncode == code, result.stdout + result.stderr
        return result.stdout + result.stderr * bool(code)

    def state(job):
        return json.loads(fts("transfer-status", "--json", job))["job_state"]

    fill(grid.roots["a"], {"x": 1_000_000})
    with (grid.roots["a"] / "huge").open("wb") as huge:
        huge.truncate(10**12)
    with_proxy = ("--cert", grid.proxy, "--key", grid.proxy)
    assert "User DN: p" in fts("whoami", login=with_proxy)
    copied = fts(
        "transfer-submit", "--blocking", "-i", "1", "-K", url("a:x"), "lightloom://b/x", login=with_proxy
    )
    assert "Job finished with state FINISHED\n" in copied
    assert (grid.roots["b"] / "x").read_bytes() == (grid.roots["a"] / "x").read_bytes()

    job = json.loads(fts("transfer-submit", "--json", url("a:huge"), url("b:huge")))
    wait_for(lambda: state(job) == "ACTIVE", "the job to start")
    assert f"Request ID: {job}\nStatus: ACTIVE" in fts("transfer-list")
    assert fts("transfer-cancel", job).strip() == state(job) == "CANCELED"
    assert not (grid.roots["b"] / "huge").exists()

    assert "has no tape" in fts("transfer-submit", "--bring-online", "60", url("a:x"), url("b:y"), code=1)
    assert "belongs to no node" in fts("transfer-submit", url("z:x"), url("b:y"), code=1)
