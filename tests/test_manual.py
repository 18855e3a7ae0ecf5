"""The manual says what the code does, and its examples run."""

import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import pytest
import typer

from controller.cli.app import build_app
from controller.config import FibreConfig, LinkConfig, NodeConfig, ProducerConfig, parse_config
from controller.config.schema import SECTIONS, CapConfig
from controller.protocol.messages import Code
from tests.support.daemon import Daemon
from tests.support.needs import ROOT, missing, program
from tests.support.processes import free_port, lightloom

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(build_app()).commands


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def table(page):
    """The rows that start with names in backticks, by each of those names."""
    rows = re.findall(r"^\| `((?:[^`]|`, `)+)` \|(.*)\|$", (ROOT / page).read_text(), re.MULTILINE)
    return {
        name: [cell.strip() for cell in cells.split("|")]
        for names, cells in rows
        for name in names.split("`, `")
    }


def flags(command):
    names = (name for each in command.params for name in (*each.opts, *each.secondary_opts))
    return {name for name in names if name.startswith("--")}


def test_the_config_reference_has_every_key_with_its_default():
    named = {
        "nodes.NAME": NodeConfig,
        "links": LinkConfig,
        "fibres": FibreConfig,
        "caps": CapConfig,
        "producers.NAME": ProducerConfig,
    }
    defaults = {
        f"{section}.{field.metadata['key']}": field.metadata["default"]
        for section, schema in {**SECTIONS, **named}.items()
        for field in dataclasses.fields(schema)
        if field.metadata
    }
    documented = {key: cells[0].lower() for key, cells in table("docs/configuration.md").items()}
    assert documented == {
        key: "" if value is None else f"`{value}`".lower() for key, value in defaults.items()
    }
    assert len(parse_config(blocks("docs/configuration.md", "toml")[0]).nodes) == 3


def test_the_command_reference_has_every_command_with_its_flags():
    rows = table("docs/commands.md")
    groups = {
        name.removesuffix(" flags"): rows.pop(name)[-1] for name in list(rows) if name.endswith(" flags")
    }
    documented = {}
    for usage, cells in rows.items():
        text = cells[-1] + "".join(members for name, members in groups.items() if name in cells[-1])
        documented[usage.split()[0]] = set(re.findall(r"--[a-z0-9-]+", text))
    assert documented == {name: flags(command) for name, command in COMMANDS.items()}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example_in_its_help(name):
    assert re.search(rf"Examples?:.*lightloom {name}", COMMANDS[name].help, re.DOTALL)


def test_the_protocol_page_has_every_code():
    assert set(typing.get_args(Code)) <= set(table("docs/protocol.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
    for name, rest in re.findall(r"(?:^|`|\| )lightloom ([a-z]+)((?:\\\n|[^`|#;&\n])*)", text, re.MULTILINE):
        assert set(re.findall(r"--[a-z][a-z-]*", rest.partition(" -- ")[0])) <= {
            "--help",
            *flags(COMMANDS[name]),
        }


def test_every_page_is_listed_in_the_readme():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_examples_use_the_public_package():
    examples = [example for page in PAGES for example in blocks(page, "python")]
    assert examples
    assert [example for example in examples if re.search(r"(from|import) controller", example)] == []


def test_the_architecture_page_names_only_folders_that_exist():
    folders = set(
        re.findall(r"(?<![\w/])((?:[a-z]+/)+)(?=[\s`])", (ROOT / "docs/architecture.md").read_text())
    )
    assert {"core/", "service/movers/", "polatis/"} <= folders
    sources = [path for top in ("controller", "adapters") for path in (ROOT / top).rglob("__init__.py")]
    assert [name for name in folders if not any(path.parent.match(name) for path in sources)] == []


def test_version_and_shell_completion():
    assert re.fullmatch(
        r"lightloom \d+\.\d+\.\d+ \(engine (compiled|interpreted: .+)\)\n", lightloom("--version").stdout
    )
    asking = {
        "_LIGHTLOOM_COMPLETE": "complete_bash",
        "COMP_WORDS": "lightloom submit --we",
        "COMP_CWORD": "2",
    }
    assert lightloom(env=asking).stdout.split() == ["--weight"]


def shell(script, directory, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, **variables}
    result = subprocess.run(
        ["bash", "-ec", script], cwd=directory, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_readme_leads_to_a_copied_folder_a_listed_queue_and_a_report(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    _, *steps = blocks("README.md", "sh")
    _activate, *lines = "".join(steps).splitlines()
    script = "\n".join(["trap 'kill $(jobs -p) || true; wait' EXIT", *lines])
    output = shell(script, tmp_path, LIGHTLOOM_BUS__LISTEN=str(free_port()), LIGHTLOOM_HTTP__LISTEN="0")
    assert re.match(r"copied \d\d files .*\nidentical\n", output)
    assert re.search(r"^tonight +scheduled.*^cancelled tonight.*^mesh +\d", output, re.MULTILINE | re.DOTALL)
    assert "<svg" in (tmp_path / "report.html").read_text()


@pytest.fixture
def example(request, tmp_path):
    """Gives a page's first example in a language, aimed at a running daemon."""
    url = None if getattr(request, "param", "") == "embedded" else request.getfixturevalue("mosquitto").url
    with Daemon(tmp_path, url, {"chicago": 2, "denver": 2}, network={"link_rate": "100Gbps"}) as daemon:
        port = daemon.bus_url.rpartition(":")[2]
        yield lambda page, language: blocks(page, language)[0].replace("1883", port)


def test_the_python_producer_runs(example, tmp_path):
    (tmp_path / "many.py").write_text(example("docs/client.md", "python"))
    assert shell("python many.py", tmp_path).count(" completed ") == 20


def test_the_example_of_the_queue_runs(example, tmp_path):
    url = re.search(r"mqtt://[\d.:]+", example("docs/client.md", "python"))[0]
    script = re.sub(r"(?m)^lightloom \w+", rf"\g<0> --bus {url} --timeout 60", example("docs/queue.md", "sh"))
    assert re.search(
        r"accepted.*nightly +scheduled.*paused.*resumed.*cancelled", shell(script, tmp_path), re.S
    )


def test_the_examples_of_groups_and_deadlines_run(example, tmp_path):
    script = example("docs/deadlines.md", "python")
    url = re.search(r"mqtt://[\d.:]+", script)[0]
    commands = re.sub(
        r"(?m)^lightloom .*", rf"\g<0> --bus {url} --timeout 60", "".join(blocks("docs/deadlines.md", "sh"))
    )
    (tmp_path / "whole.py").write_text(script)
    output = shell(f"{commands}python whole.py", tmp_path)
    assert re.search(
        r"completed group run42: 2 completed.*earliest deadline.*due by.*\naccepted\ncompleted\n$",
        output,
        re.S,
    )


@pytest.mark.parametrize("example", ["mosquitto", "embedded"], indirect=True)
def test_the_shell_producer_runs(example, tmp_path):
    program("mosquitto_rr", "mosquitto-clients")
    script = example("docs/protocol.md", "sh")
    # Somebody has subscribed to the retained status before, as on any broker in use.
    port = re.search(r"-p (\d+)", script)[1]
    shell(f"mosquitto_sub -p {port} -t '#' -C 1 -F %t", tmp_path)
    assert {event["id"] for event in json.loads(shell(script, tmp_path))} == {"tuesday"}


def test_the_node_producer_runs(example, tmp_path):
    install = [program("npm", "npm"), "install", "--no-audit", "--no-fund", "--prefix", tmp_path, "mqtt@5"]
    if subprocess.run(install, capture_output=True).returncode:
        missing("npm could not install the package mqtt")
    (tmp_path / "producer.mjs").write_text(example("docs/protocol.md", "js"))
    assert "event: 'completed'" in shell("node producer.mjs", tmp_path)
