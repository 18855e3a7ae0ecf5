"""`lightloom study`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.flags.common import Json
from controller.cli.flags.workers import ClusterAddress, Jobs, chosen_workers
from controller.cli.output_files import check_distinct, make_folder, write_files
from controller.compiled import slow_engine_notice

PANEL = "Analyse"

_TABLES = ("results.csv", "summary.csv")


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A TOML file of workloads, axes, policies and seeds.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Where the results go. Default: beside the file, as NAME-results."
        ),
    ] = None,
    jobs: Jobs = None,
    cluster: ClusterAddress = None,
    as_json: Json = False,
) -> None:
    """Simulate workloads x axes x policies x seeds, and report means with 95% intervals.

    It writes results.csv with a row for each run, summary.csv, report.html, and the charts as SVG files.
    Run it again, and it makes only the runs that are missing or have changed.

    Example: lightloom study studies/speed.toml --jobs 4
    """
    from controller.analysis.report import study_page
    from controller.analysis.report.chart_files import svg_files
    from controller.analysis.studies.design import read_design
    from controller.analysis.studies.findings import Findings, as_csv
    from controller.analysis.studies.grid import Grid
    from controller.analysis.studies.journal import open_journal
    from controller.analysis.studies.workers import InTurn
    from controller.cli.display.study import counting_runs, print_table

    workers = chosen_workers(jobs, cluster) or InTurn()
    grid = Grid(design := read_design(file))
    folder = out or file.with_name(f"{file.stem}-results")
    for name in _TABLES:
        check_distinct({"--out": folder / name}, grid.files)
    make_folder("--out", folder)
    for notice in filter(None, [*grid.notices, slow_engine_notice()]):
        print(f"notice: {notice}", file=sys.stderr)
    with open_journal(folder / "runs.jsonl") as journal:
        try:
            grid.run(journal, workers, counting_runs)
        except KeyboardInterrupt:
            print("interrupted; run the same command again to go on", file=sys.stderr)
            raise
        outcomes, left_out = grid.outcomes(journal)
        findings = Findings(design.axes, outcomes)
        runs, summary = findings.runs(), findings.summary()
        page, figures = study_page.render(design, findings, [*grid.notices, *left_out])
        tables = dict(zip(_TABLES, map(as_csv, (runs, summary)), strict=True))
        write_files("--out", folder, tables | {"report.html": page} | svg_files(figures))
    for notice in left_out:
        print(f"notice: {notice}", file=sys.stderr)
    print(
        f"wrote results.csv, summary.csv, report.html and {len(figures):,} charts to {folder}",
        file=sys.stderr,
    )
    if as_json:
        print(json.dumps({"results": runs, "summary": summary}, indent=2))
        return
    table = findings.table()
    print(study_page.describe(design, findings), end="\n\n", flush=True)
    print_table(table.titles, table.sections, range(table.labels, len(table.titles)))
    print("", *findings.notes(), sep="\n")
