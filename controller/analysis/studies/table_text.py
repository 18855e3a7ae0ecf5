"""A study in words and table cells, the same in a terminal and on a page."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

import numpy as np

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import COMPLETION_VARIANT, Summary
from controller.analysis.studies.study import Comparison, Study
from controller.analysis.studies.sweep import (
    CHANNELS,
    DEGREE,
    LINK_RATE,
    MAX_HOPS,
    RECONFIG_DELAY,
    ROUND_TRIP,
    SPEED,
    SWITCHES,
    TICK,
    Setting,
)
from controller.core.fabric.cabling import Fabric
from controller.core.fabric.network import DEFAULT_MAX_HOPS
from controller.core.policies import AGEING_POLICY_NAMES, RELAYING_POLICY_NAMES
from controller.units import format_duration
from controller.workloads.text.stated_counts import counted

BOUND = "lower bound"


@dataclass(frozen=True)
class Table:
    titles: list[str]
    sections: list[list[list[str]]]
    """For each comparison, a line for each policy and last one for the bound."""
    labels: int
    """How many columns, from the left, hold names rather than figures."""


def format_number(number: float) -> str:
    """Three digits or more."""
    return f"{number:,.0f}" if 999.5 <= abs(number) < 1e15 else f"{number:.3g}"


def format_time(time: float, slots: bool) -> str:
    return format_number(time) if slots else format_duration(time)


def describe(transfers: int, scenario: Scenario, slots: bool, swept: Setting | None = None) -> str:
    """One line on what was run. The swept setting is left out."""
    low, high = min(scenario.degrees.values()), max(scenario.degrees.values())
    settings = [(DEGREE, f"{low}" if low == high else f"{low} to {high}")]
    if not slots:
        settings += [
            (LINK_RATE, LINK_RATE.show(scenario.link_bits_per_second)),
            (TICK, TICK.show(scenario.tick_seconds)),
            (RECONFIG_DELAY, RECONFIG_DELAY.show(scenario.reconfig_delay_seconds)),
        ]
    if scenario.round_trip:
        on_average = "" if isinstance(scenario.round_trip, Fraction) else " on average"
        settings.append((ROUND_TRIP, ROUND_TRIP.show(scenario.mean_round_trip_seconds) + on_average))
    if scenario.max_hops != DEFAULT_MAX_HOPS:
        settings.append((MAX_HOPS, str(scenario.max_hops)))
    if scenario.speed != 1:
        settings.append((SPEED, SPEED.show(scenario.speed)))
    parts = [f"{transfers:,} transfer{'s' * (transfers != 1)}", f"{len(scenario.degrees):,} nodes"]
    parts += [f"{setting.title} {shown}" for setting, shown in settings if setting is not swept]
    if (fabric := scenario.network.fabric) and swept is not SWITCHES:
        parts += _describe_fabric(fabric, swept)
    if scenario.links:
        parts.append(f"{len(scenario.links):,} fixed link{'s' * (len(scenario.links) != 1)}")
    if scenario.outages:
        parts.append(counted(len(scenario.outages), "outage"))
    for dead, noun in (scenario.dead_ports, "dead port"), (scenario.dead_channels, "dead channel"):
        parts += [counted(len(dead), noun)] * bool(dead)
    if scenario.duplex:
        parts.append("duplex")
    if scenario.ageing_seconds is not None:
        parts.append(f"ageing {format_time(float(scenario.ageing_seconds), slots)}")
    if slots:
        parts.append("times in slots")
    return ", ".join(parts)


def _describe_fabric(fabric: Fabric, swept: Setting | None) -> list[str]:
    parts = [f"{len(fabric.switches):,} switch{'es' * (len(fabric.switches) != 1)}"]
    if channels := sorted(fibre.channels for fibre in fabric.fibres):
        kind = "wavelength" if fabric.wavelengths else "strand"
        fewest = f"{channels[0]} to " if channels[0] < channels[-1] else ""
        each = f"{kind}s" if swept is CHANNELS else fewest + counted(channels[-1], kind)
        parts.append(f"{counted(len(channels), 'fibre')} of {each}")
    if fabric.max_km is not None:
        parts.append(f"routes up to {fabric.max_km:,.10g} km")
    return parts


def describe_study(study: Study) -> str:
    swept = study.sweep.setting if study.sweep else None
    return describe(len(study.rows), study.comparisons[0].scenario, study.slots, swept)


def swept_label(study: Study, value: Fraction | None) -> str:
    """Such as "degree 4"."""
    if study.sweep is None or value is None:
        return ""
    return f"{study.sweep.setting.title} {study.sweep.setting.show(value)}"


def table(study: Study) -> Table:
    titles = ["policy", "mean", "p99", "max", "fractional"]
    titles += ["completion"] * (COMPLETION_VARIANT in study.policies)
    titles += ["group"] * (study.rows.group is not None)
    titles += ["makespan", "circuits", *["hops"] * _relays(study), "/ bound"]
    titles += ["/ bound at speed 1"] * study.has_other_speed
    titles += ["admitted", "met"] * study.comparisons[0].scenario.deadlines
    sections = []
    for comparison in study.comparisons:
        lines = [_line(study, comparison, summary) for summary in comparison.summaries]
        bound = format_time(comparison.lower_bound / study.total_weight, study.slots)
        lines.append([BOUND, bound] + [""] * (len(titles) - 2))
        if study.sweep and comparison.swept_value is not None:
            value = study.sweep.setting.show(comparison.swept_value)
            lines = [["" if number else value, *line] for number, line in enumerate(lines)]
        sections.append(lines)
    return (
        Table([study.sweep.setting.title, *titles], sections, 2)
        if study.sweep
        else Table(titles, sections, 1)
    )


def _line(study: Study, comparison: Comparison, summary: Summary) -> list[str]:
    times = (
        summary.mean_flow_time,
        summary.p99_flow_time,
        summary.max_flow_time,
        summary.fractional_flow_time / study.total_weight,
        *[summary.weighted_completion_time / study.total_weight] * (COMPLETION_VARIANT in study.policies),
        *([] if summary.mean_group_time is None else [summary.mean_group_time]),
        summary.makespan,
    )
    bounds = [comparison.lower_bound] + [comparison.lower_bound_at_speed_1] * study.has_other_speed
    return [
        summary.policy,
        *(format_time(time, study.slots) for time in times),
        f"{summary.reconfigurations:,}",
        *[f"{summary.mean_hops:.2f}"] * _relays(study),
        *(f"{summary.weighted_flow_time / bound:,.2f}" for bound in bounds),
        *(f"{count:,}" for count in (summary.deadlines_admitted, summary.deadlines_met) if count is not None),
    ]


def step_table(study: Study, most: int) -> Table | None:
    """The time of each group of a trace with dependencies, such as the steps of a training job."""
    sections = []
    for comparison in study.comparisons:
        times = [summary.step_times or {} for summary in comparison.summaries]
        swept = [study.sweep.setting.show(comparison.swept_value or Fraction(0))] if study.sweep else []
        lines = [
            [*swept, step, *(format_time(each[step], study.slots) for each in times)]
            for step in islice(times[0], most)
        ]
        if (left_off := len(times[0]) - most) > 0:
            lines.append([*swept, f"and {left_off:,} more", *[""] * len(times)])
        sections.append(lines)
    titles = [study.sweep.setting.title] if study.sweep else []
    return Table([*titles, "step", *study.policies], sections, len(titles) + 1) if sections[0] else None


def _relays(study: Study) -> bool:
    return any(policy in RELAYING_POLICY_NAMES for policy in study.policies)


def notes(study: Study) -> list[str]:
    """How to read the table."""
    lines = [
        "Mean, p99, max and fractional are flow times; mean and fractional are weighted. "
        "Circuits counts those set up.",
        "No scheduler, even one that knows the future, has a mean below the lower bound.",
    ]
    scenario = study.comparisons[0].scenario
    if study.rows.dependencies is not None:
        lines.append("The flow time of a transfer that waits for others counts from their completion.")
    if scenario.outages or scenario.dead_ports or scenario.dead_channels:
        lines.append("The lower bound is for a network in which nothing fails.")
    if study.rows.group is not None:
        hint = "" if scenario.groups else " With --groups, the policies rank each group as one."
        lines.append(f"Group is the weighted mean time until a group's last transfer is done.{hint}")
    if scenario.deadlines:
        asked = 0 if study.rows.deadline is None else np.isfinite(study.rows.deadline).sum()
        lines.append(
            f"The trace has {asked:,} deadlines. A transfer whose deadline is refused runs without one."
        )
    if _relays(study):
        lines.append("Hops is the mean number of links that a byte has crossed.")
    lines += [f"{policy} is left out: {error}." for policy, error in study.left_out.items()]
    if COMPLETION_VARIANT in study.policies:
        lines.append(f"Completion is the weighted mean completion time, which {COMPLETION_VARIANT} aims at.")
    if study.has_other_speed:
        lines.append("The lower bound is for the same speed as the policies.")
        lines.append("The last column compares with the bound at speed 1, as the paper does.")
    ageless = [policy for policy in study.policies if policy not in AGEING_POLICY_NAMES]
    if ageless and scenario.ageing_seconds:
        lines.append(f"Ageing does not apply to {', '.join(ageless)}.")
    return lines


def verdicts(study: Study) -> list[str]:
    """For each policy, what it needs to meet the target."""
    if (target := study.target) is None:
        return []
    goal = f"a {target.figure} flow time of {format_time(target.flow_time, study.slots)}"
    lines = []
    for number, policy in enumerate(study.policies):
        best = min((comparison.summaries[number] for comparison in study.comparisons), key=target.reached)
        if not target.is_met(best):
            at_best = " at best" if study.sweep else ""
            lines.append(
                f"{policy} misses {goal}: {format_time(target.reached(best), study.slots)}{at_best}."
            )
        elif study.sweep:
            label = swept_label(study, study.enough(policy))
            lines.append(
                f"{policy} meets {goal} with {label}, the {study.sweep.setting.superlative} tried that does."
            )
        else:
            lines.append(f"{policy} meets {goal}.")
    return lines
