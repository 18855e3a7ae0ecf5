import typer
from typer.testing import CliRunner

from controller.cli.flags.trace import TraceSource, takes_trace
from controller.workloads.trace import Row


def test_a_command_gets_the_reading_flags_beside_its_own():
    seen = []

    @takes_trace
    def command(source: TraceSource, policy: str = "hdf") -> None:
        seen.extend([policy, *source.read().rows])

    app = typer.Typer()
    app.command()(command)
    flags = "- --policy fifo --column SRC=host --constant dst=tape --size-unit kB --first 1 --encoding cp1251"
    table = "\n".join(["host,size,note", "Москва,2,x", "b,3,y"])
    result = CliRunner().invoke(app, flags, input=table.encode("cp1251"))
    assert seen == ["fifo", Row("1", "Москва", "tape", 2000)]
    assert result.stderr.splitlines() == [
        "notice: stdin: read as a table with commas and a header "
        "(src, size from columns 1, 2; sizes in kB; all released at 0): 1 transfer, 2 nodes, 2 kB",
        "notice: stdin: columns not used: 'note'",
    ]
