"""Redraws the charts of docs/model.md, by running Lightloom's own commands.

python docs/images/draw_model_charts.py
"""

import csv
import json
import math
from pathlib import Path

from typer.testing import CliRunner

from controller.analysis.report.axes import Axis
from controller.analysis.report.charts import COLOURS, Line, line_chart
from controller.cli.app import build_app

APP = build_app()
LOADS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
SPEEDS = (1, 1.5, 2, 2.5, 3, 4)
LENGTHS = (16, 64, 256, 1024)
LOAD_AXIS = Axis("load", marks=LOADS, from_zero=False)


def lightloom(command, trace=None):
    result = CliRunner().invoke(APP, command.split(), trace, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in command else result.stdout


def workload(load, sizes):
    return lightloom(f"generate --slots --count 200 --weights 1,2,4 --load {load} --sizes {sizes}")


def draw(name, title, lines, x, y):
    chart = line_chart(title, lines, x, y).replace(
        "<svg", '<svg xmlns="http://www.w3.org/2000/svg" width="600"'
    )
    Path(__file__).with_name(f"model-{name}.svg").write_text(f"{chart}\n", encoding="utf-8")
    for line in lines:
        print(f"{name}, {line.name}:", *(f"{at:g}: {value:.2f};" for at, value in line.points))


def dotted(curves):
    return [
        Line(name, points, colour, dots=True)
        for (name, points), colour in zip(curves.items(), COLOURS, strict=False)
    ]


def extra_speed():
    curves = {}
    for name, sizes in (("hdf, unit sizes", "fixed:1"), ("hdf, any sizes", "exponential:4")):
        trace = workload(0.9, sizes)
        bound = lightloom("bound - --slots --degree 2 --method lp --json", trace)["lp_bound"]
        runs = lightloom(f"simulate - --slots --degree 2 --speed {','.join(map(str, SPEEDS))} --json", trace)
        curves[name] = [(run["speed"], run["weighted_flow_time"] / bound) for run in runs["results"]]
    proven = [(2 + extra, (2 * extra + 4) / extra) for extra in (step / 4 for step in range(1, 9))]
    lines = [*dotted(curves), Line("proven for unit sizes", proven, dashed=True)]
    y = Axis("flow time / LP bound at speed 1", log=True)
    draw("speed", "HDF with extra speed", lines, Axis("speed", marks=SPEEDS, from_zero=False), y)


def no_extra_speed():
    curves = {"hdf at speed 1": [], "hdf at speed 3": []}
    for length in LENGTHS:
        burst = math.isqrt(length)
        tosses = [
            lightloom(
                "simulate - --slots --speed 1,3 --json",
                lightloom(f"generate --lower-bound {length} --seed {seed}"),
            )
            for seed in (0, 1)
        ]
        for number, points in enumerate(curves.values()):
            mean = sum(toss["results"][number]["weighted_flow_time"] for toss in tosses) / 2
            points.append((length, mean / (burst * (2 * burst + 1) + length)))
    x, y = Axis("L", "{:,.0f}".format, log=True, marks=LENGTHS), Axis("flow time / optimum at speed 1")
    draw("lower-bound", "The instance that defeats every online rule", dotted(curves), x, y)


def completion_time():
    curves = {"hdf-completion": [], "hdf": []}
    for load in LOADS:
        trace = workload(load, "exponential:4")
        releases = sum(
            float(row["weight"]) * float(row["release"]) for row in csv.DictReader(trace.splitlines())
        )
        runs = lightloom("simulate - --slots --degree 2 --policy hdf-completion,hdf --json", trace)
        for run in runs["results"]:
            curves[run["policy"]].append(
                (load, run["weighted_completion_time"] / (runs["lower_bound"] + releases))
            )
    draw("completion", "Completion time", dotted(curves), LOAD_AXIS, Axis("completion time / lower bound"))


def bounds():
    keys = {"hdf": "hdf", "LP bound": "lp_bound", "online bound": "online_bound", "dual": "dual_bound"}
    curves = {name: [] for name in keys}
    for load in LOADS:
        found = lightloom(
            "bound - --slots --degree 2 --method dual,online,lp --json", workload(load, "exponential:4")
        )
        for name, key in keys.items():
            curves[name].append((load, found[key] / found["lp_bound"]))
    draw("bounds", "How tight the bounds are", dotted(curves), LOAD_AXIS, Axis("flow time / LP bound"))


if __name__ == "__main__":
    extra_speed()
    no_extra_speed()
    completion_time()
    bounds()
