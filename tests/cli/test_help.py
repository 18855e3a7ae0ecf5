import re

import pytest
import typer
from typer.testing import CliRunner

from controller.cli.app import build_app

APP = build_app()


@pytest.mark.parametrize("name", ["", *typer.main.get_command(APP).commands])
def test_help_shows_no_python_type(name):
    text = CliRunner().invoke(APP, [*name.split(), "--help"], env={"COLUMNS": "300"}).stdout
    assert "Usage" in text
    assert re.findall(r"<(?:bool|str|path|list\S*)>|\{[A-Z]+\}", text) == []
