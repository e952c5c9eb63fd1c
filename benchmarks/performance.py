"""Prints every speed and size figure beside its target.

    python benchmarks/performance.py [--write]

`--write` puts the tables into benchmarks/results/costs.md and records the counts that CI holds to 5 %.
It ends with status 1 if a target is missed. The float32 figures need arm-none-eabi-gcc with newlib.
"""

import argparse
import json
import sys
from pathlib import Path

import host_speed
from library_costs import FUNCTIONS, RECORDED, TARGETS, TRACKED, figures

import hil
from fixedpoint.trackers import CATALOGUE
from hil.jobs.catalogue import methods

MANUAL = Path(__file__).parents[1] / "benchmarks" / "results" / "costs.md"
MOST_WORST_OVER_MEAN, MOST_FLASH, MOST_RAM = 1.5, 24 * 1024, 8 * 1024
SMALL_RAM = ("hop", "harmonic", "timing")
MISSED = " **missed**"


def judged(text, met):
    return text if met else text + MISSED


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def targets(costs):
    rows = []
    for target in TARGETS:
        cost = costs[target.tracker]
        each, spread = (
            cost.instructions_mean / target.units_a_sample(cost),
            cost.instructions_max / cost.instructions_mean,
        )
        sizes = "".join(f", {name} {value}" for name, value in target.parameters.items())
        rows.append(
            [
                f"`{target.tracker}`{sizes}",
                judged(f"{each:,.1f} a {target.unit}", each <= target.most),
                f"{target.most:,}",
                judged(f"{spread:.2f}", spread <= MOST_WORST_OVER_MEAN),
            ]
        )
    return table(["Tracker", "Mean instructions", "At most", "Worst over mean"], rows)


def against_float(costs):
    sir, rows = TARGETS[0], []
    for board, least, by_hand in (("cortex-m0", 25, 9696), ("cortex-m3", 25, 4040), ("cortex-m4", 2, 285)):
        fixed = costs.get(f"{sir.tracker} on {board}", costs[sir.tracker]).instructions_mean
        floating = sir.cost(board, "float32", samples=6).instructions_mean
        counts = [f"{count / sir.parameters['particles']:,.1f}" for count in (fixed, floating)]
        ratio = judged(f"{floating / fixed:.1f}", floating / fixed >= least)
        rows.append([board, *counts, ratio, str(least), f"{by_hand:,}"])
    return table(["Core", "Fixed", "float32", "Ratio", "At least", "Hand-written float32"], rows)


def libraries():
    rows = []
    # Receivers work in buffers, and receiver_acceptance.py judges their worst one.
    for family in (name for name in CATALOGUE if name != "receiver"):
        for position, tracker in enumerate(methods(family).values()):
            cost = hil.measure_cost(tracker)
            ram, spread = cost.ram_bytes + cost.stack_bytes, cost.instructions_max / cost.instructions_mean
            rows.append(
                [
                    f"`{tracker.name}`",
                    f"{cost.instructions_mean:,.0f}",
                    judged(f"{spread:.2f}", spread <= MOST_WORST_OVER_MEAN),
                    judged(f"{cost.flash_bytes:,}", cost.flash_bytes <= MOST_FLASH),
                    judged(f"{ram:,}", ram <= MOST_RAM or position > 0 or family not in SMALL_RAM),
                ]
            )
    return table(["Method", "Mean instructions a sample", "Worst over mean", "Flash", "RAM with stack"], rows)


def functions(costs):
    rows = []
    for name, function in FUNCTIONS.items():
        count, error = costs[name].instructions_mean, function.worst_error()
        ours = judged(f"{count:.0f}", count <= function.most), judged(f"{error:.1e}", error <= function.error)
        rows.append(
            [name, *ours, f"{costs[name].flash_bytes:,}", str(function.most), f"{function.error:.1e}"]
        )
    return table(["Function", "Instructions", "Worst error", "Flash", "CMSIS-DSP", "Its error"], rows)


def host():
    rows = []
    for label, name, engine, other in (
        ("Fixed-point `jump` against an APyTypes loop", "jump", "fixed", host_speed.apytypes_jump),
        ("Float `jump:kalman` against FilterPy", "jump:kalman", "float", host_speed.filterpy_kalman),
    ):
        ours, theirs = host_speed.speed_up(name, engine, other)
        figure = f"{ours / theirs:,.0f} ({ours / 1e6:.1f} million samples a second against {theirs:,.0f})"
        rows.append([label, judged(figure, ours >= 50 * theirs), "at least 50"])
    for engine in ("float", "fixed"):
        for what, ratio in zip(
            ("samples", "particles"), host_speed.growth("hop:rbpf", engine, 4000), strict=True
        ):
            label = f"Time of {engine} `hop:rbpf` at ten times the {what}"
            rows.append([label, judged(f"{ratio:.1f}", ratio <= 12), "linear: at most 12"])
    return table(["Measure", "Ratio", "Target"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--write", action="store_true")
    write = parser.parse_args().write
    costs = {name: measure() for name, measure in TRACKED.items()}
    sections = {
        "targets": lambda: targets(costs),
        "float32": lambda: against_float(costs),
        "libraries": libraries,
        "functions": lambda: functions(costs),
        "host": host,
    }
    manual, missed = MANUAL.read_text(encoding="utf-8"), False
    for name, make in sections.items():
        text = make()
        print(text, flush=True)
        missed |= MISSED in text
        before, rest = manual.split(mark := f"<!-- {name} -->\n")
        manual = before + mark + text + rest[rest.index("<!-- end -->") :]
    if write:
        MANUAL.write_text(manual, encoding="utf-8")
        RECORDED.write_text(
            json.dumps({name: figures(cost) for name, cost in costs.items()}, indent=2) + "\n"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
