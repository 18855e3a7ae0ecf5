"""Lists what commands and routes put out about files, groups, deadlines and relays, as named facts."""

import json

from tests.compatibility.interface import fields, metrics, run
from tests.compatibility.networks import LINE, RELAYED
from tests.support.processes import lightloom, wait_for
from tests.support.sites import Sites, fill


def observed(directory, broker):
    outputs = _simulations(directory)
    with Sites(directory, LINE, broker.url, **RELAYED) as sites:
        daemon = sites.daemon
        wait_for(lambda: daemon.metric("silent_movers") == 0, "the movers")
        outputs |= _copies(sites) | _queue(broker)
        state = wait_for(lambda: _state_in_mid_transfer(daemon), "a grant")
        paused = "/api/v1/transfer?id=paused&producer=cli"
        routes = {"/api/v1/state": state, paused: json.loads(daemon.get(paused)[1])}
        facts = dict(metrics(daemon))
        outputs["mover"] = json.dumps(sites.movers["r"].totals())
    for path, body in routes.items():
        facts |= dict(fields(f"GET {path} $", body))
    for name, output in outputs.items():
        facts |= dict(fields(f"--json of {name}: $", json.loads(output)))
    return facts


def _state_in_mid_transfer(daemon):
    state = daemon.state()
    return state if state["running"] and all(each["rate"] for each in state["groups"]) else None


def _simulations(directory):
    trace = directory / "terms.csv"
    trace.write_text("id,src,dst,size,group,deadline\none,c,d,2,g,60\ntwo,d,c,1,g,60\n")
    return {"simulate --groups --deadlines": run("simulate", trace, "--groups", "--deadlines", "--json")}


def _copies(sites):
    fill(sites.roots["a"], {"in/file": 1500, "in/clash": 1})
    fill(sites.roots["b"], {"out/clash": 2})
    (sites.roots["a"] / "in/link").symlink_to("file")
    words = ("copy", "-r", "a:in", "b:out", "--bus", sites.daemon.bus_url, "--json")
    rehearsed, copied = lightloom(*words, "--dry-run"), lightloom(*words)
    assert copied.returncode == 1, copied
    return {"copy --dry-run": rehearsed.stdout, "copy": copied.stdout}


def _queue(broker):
    def produce(*arguments):
        return run(*arguments, "--bus", broker.url, "--timeout", "60s", "--json").splitlines()[-1]

    later = ("--release", "+1h", "--deadline", "+2h")
    return {
        "list --state failed": produce("list", "--state", "failed"),
        "list --state completed": produce("list", "--state", "completed"),
        "list --groups": produce("list", "--groups"),
        "submit --group": produce("submit", "a", "r", 1, "--id", "small", "--group", "done"),
        "wait": produce("wait", "small"),
        "wait --group": produce("wait", "--group", "done"),
        "status --group": produce("status", "--group", "done"),
        "submit --dry-run": produce("submit", "a", "r", 1, "--dry-run"),
        "submit --deadline": produce("submit", "a", "r", 1, "--id", "paused", *later),
        "status with a deadline": produce("status", "paused"),
        "pause --all": produce("pause", "--all"),
        "resume": produce("resume", "paused"),
        "pause": produce("pause", "paused"),
        "submit relayed": produce("submit", "a", "b", "1GB", "--id", "running", "--group", "open"),
    }
