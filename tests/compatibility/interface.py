"""Lists what the code on the path offers to other programs, as named facts."""

import builtins
import dataclasses
import enum
import importlib
import inspect
import json
import subprocess
import tomllib
import urllib.request
from pathlib import Path

import typer
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import controller
from controller.cli.app import build_app
from controller.client import AsyncClient, Client, Event, RejectedError, Site
from controller.config import LinkConfig, NodeConfig, ProducerConfig
from controller.config.schema import SECTIONS
from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM, lightloom, wait_for

ANY = "any"
"""A fact that only has to exist."""
_ROOT = Path(controller.__file__).parents[1]
_PACKAGES = ("adapters", "controller", "lightloom")
_PROTOCOLS = ("__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__getitem__", "__hash__")


def broken(recorded, today):
    """What a program written against `recorded` would miss. It may be asked for less, but never for more."""

    def holds(name, was):
        if name not in today:
            return False
        return set(today[name]) <= set(was) if name.endswith(" requires") else was in (ANY, today[name])

    return {
        name: {"was": was, "is": today.get(name, "gone")}
        for name, was in recorded.items()
        if not holds(name, was)
    }


def run(*arguments):
    """The output of a command, run in this process."""
    result = CliRunner().invoke(build_app(), [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def declared():
    return dict([*_commands(), *_config_keys(), *_entry_points(), *_exports()])


def _commands():
    root = typer.main.get_command(build_app())
    for name, command in {"lightloom": root, **root.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = [each for each in command.params if each.param_type_name == "option"]
        labels = {each.name: f"argument {place}" for place, each in enumerate(arguments, 1)}
        yield (
            f"command {name} requires",
            [labels.get(e.name, e.opts[0]) for e in command.params if e.required],
        )
        for label in labels.values():
            yield f"command {name} {label}", ANY
        for option in options:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"command {name} {flag} takes a value", not option.is_flag
                if not option.required:
                    yield f"command {name} {flag} default", _spelled(option.default)
                if option.multiple:
                    yield f"command {name} {flag} repeats", True
                if option.envvar:
                    yield f"command {name} {flag} variable", option.envvar


def _spelled(default):
    """An enum's class is private. Users see only its value."""
    return repr(default.value if isinstance(default, enum.Enum) else default)


def _config_keys():
    tables = {"nodes.NAME": NodeConfig, "links": LinkConfig, "producers.NAME": ProducerConfig}
    for section, schema in {**SECTIONS, **tables}.items():
        for field in dataclasses.fields(schema):
            if field.metadata:
                yield f"config {section}.{field.metadata['key']} default", field.metadata["default"]


def _entry_points():
    project = tomllib.loads((_ROOT / "pyproject.toml").read_text())["project"]
    for group, entries in {"scripts": project["scripts"], **project["entry-points"]}.items():
        for name, target in entries.items():
            module, _, attribute = target.partition(":")
            yield f"entry point {group} {name}", callable(getattr(importlib.import_module(module), attribute))
    for extra in project["optional-dependencies"]:
        yield f"extra {extra}", ANY


def _exports():
    public = ["controller.client", "adapters", "adapters.conformance"]
    public += ["lightloom"] * (_ROOT / "lightloom").is_dir()  # 0.1.0 has no such package
    modules = list(map(importlib.import_module, public))
    known = {*vars(builtins), *(name for module in modules for name in module.__all__)}
    for module in modules:
        for name in module.__all__:
            label, exported = f"export {module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(exported):
                yield from _class(label, exported, known)
            else:
                yield from _function(label, exported) if callable(exported) else [(label, ANY)]
    for instance in (Client(), AsyncClient(), Site("a"), RejectedError(Event("rejected", None))):
        for name in dir(instance):
            if not name.startswith("_") and not hasattr(type(instance), name):
                yield f"attribute {type(instance).__name__}.{name}", ANY


def _class(label, exported, public_names):
    yield label, ANY
    ours = [base for base in exported.__mro__ if base.__module__.startswith(_PACKAGES)]
    members = sorted({name for base in ours for name in vars(base) if not name.startswith("_")})
    if getattr(exported, "_is_protocol", False):
        yield f"{label} requires", members
    elif not issubclass(exported, Exception) or inspect.isfunction(exported.__init__):
        yield from _function(f"{label}()", exported)
    if issubclass(exported, Exception):
        for base in exported.__mro__[1:-2]:
            if base.__name__ in public_names:
                yield f"{label} is caught as {base.__name__}", ANY
    for name in members:
        member = getattr(exported, name)
        yield from (
            _function(f"{label}.{name}", member) if inspect.isroutine(member) else [(f"{label}.{name}", ANY)]
        )
    for name in _PROTOCOLS:
        if getattr(exported, name, None):
            yield f"{label}.{name}", ANY


def _function(label, function):
    kind = "coroutine" if inspect.iscoroutinefunction(function) else "plain"
    yield f"{label} kind", "async generator" if inspect.isasyncgenfunction(function) else kind
    required = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{label} takes {each.kind.description}", ANY
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield f"{label} position {place}", each.name
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{label} keyword {each.name}", ANY
        if each.default is each.empty:
            required.append(each.name)
        else:
            yield f"{label} default of {each.name}", _spelled(each.default)
    yield f"{label} requires", required


def fields(label, value):
    """The path and the type of every field in a JSON value."""
    kinds = {dict: "object", list: "array", str: "text", bool: "boolean", int: "number", float: "number"}
    yield label, kinds.get(type(value), ANY)
    if isinstance(value, dict):
        for name, each in value.items():
            yield from fields(f"{label}.{name}", each)
    elif isinstance(value, list):
        for each in value:
            if isinstance(each, dict):
                yield from fields(f"{label}[]", each)


def observed(directory, broker):
    """What a running daemon and the commands really put out."""
    trace = directory / "trace.csv"
    trace.write_text("id,src,dst,size,weight,release\none,c,d,2,1,0\ntwo,d,c,1,2,0\n")
    nodes = {"a": {"degree": 1, "latitude": 41.9, "longitude": -87.6}, "b": 1, "c": 1, "d": 1}
    sweep = ("--degree", "1,2", "--target", "5s", "--speed", "2")
    outputs = {
        "simulate": run("simulate", trace, "--json", "--out", directory / "out.csv"),
        "simulate sweep": run("simulate", trace, *sweep, "--json"),
        "bound": run("bound", trace, "--slots", "--json"),
        "demo": lightloom("demo", "--duration", "0.5", "--json").stdout.splitlines()[-1],
    }
    columns = (directory / "out.csv").read_text().splitlines()[0].split(",")
    facts = {f"simulate --out column {place}": name for place, name in enumerate(columns)}
    with Daemon(directory, broker.url, nodes) as daemon:

        def produce(*arguments):
            return run(*arguments, "--bus", broker.url, "--timeout", "60s", "--json").splitlines()[-1]

        outputs |= {
            "submit": produce("submit", "a", "b", "1GB", "--id", "running", "--weight", 9),
            "submit again": produce("submit", "a", "c", "1GB", "--id", "waiting"),
            "submit --wait": produce("submit", "c", "d", 1, "--id", "completed", "--wait"),
            "status": produce("status"),
            "status waiting": produce("status", "waiting"),
            "status completed": produce("status", "completed"),
            "reweight": produce("reweight", "waiting", 2),
            "replay": produce("replay", trace),
        }
        outputs["watch topology"], outputs["watch event"] = _watch(
            broker, lambda: produce("status", "waiting")
        )
        facts |= dict([*_routes(daemon), *metrics(daemon)])
        outputs["cancel"] = produce("cancel", "waiting")
    for name, output in outputs.items():
        facts |= dict(fields(f"--json of {name}: $", json.loads(output)))
    return facts


def _watch(broker, cause_an_event):
    """The retained topology comes first, and shows that it has subscribed."""
    command = [*LIGHTLOOM, "watch", "--bus", broker.url, "--timeout", "60s", "--count", "1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watching:
        topology = json.loads(watching.stdout.readline())
        cause_an_event()
        event = watching.stdout.read().splitlines()[-1]
    # What the last change added and removed depends on the moment.
    changes = {name: topology[name][:0] for name in ("added", "removed")}
    return json.dumps(topology | changes), event


def _routes(daemon):
    transfers = [f"/api/v1/transfer?id={name}&producer=cli" for name in ("waiting", "completed", "unknown")]
    for path in ("/", "/metrics", "/healthz", "/readyz"):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(daemon.url + path) as response:
            yield f"GET {path}", [response.status, response.headers.get_content_type()]
    wait_for(lambda: json.loads(daemon.get("/api/v1/history")[1]), "a sample")
    for path in ("/api/v1/state", "/api/v1/history", "/api/v1/transfer", *transfers):
        status, body = daemon.get(path)
        yield f"GET {path}", status
        yield from fields(f"GET {path} $", json.loads(body))


def metrics(daemon):
    for family in text_string_to_metric_families(daemon.get("/metrics")[1]):
        if family.name.startswith("lightloom_"):
            for sample in family.samples:
                labels = (f"{k}={'*' if k == 'version' else v}" for k, v in sorted(sample.labels.items()))
                yield f"metric {sample.name}{{{','.join(labels)}}}", family.type
