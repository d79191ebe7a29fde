"""Run the benchmarks: python benchmarks/run.py [--quick] [NAME ...]

A full run rewrites its tables in docs/benchmarks.md, and the README's figures. A quick one uses small sizes and
only prints.
"""

import argparse
import importlib
import re
from pathlib import Path

from headlines import headlines

README = Path(__file__).parent.parent / "README.md"
PAGE = README.parent / "docs" / "benchmarks.md"
MODULES = {
    "continuous": ("knapsack_proof", "transport_proof", "gaps", "time_limits", "solvers"),
    "planning": ("right_hand_applications", "few_assets", "unequal_norms"),
    "peers": ("first_answer", "cvar_and_write"),
    "core": ("certain_part", "idle_constraint"),
    "certified": ("certified",),
    "losses": ("losses",),
    "weights": ("weights",),
    "states": ("states", "loops"),
    "ablation": ("ablation",),
    "operations": ("uncertain_coefficients",),
    "scaling": ("scaling",),
    "binary": ("binary",),
    "paper": ("approximations", "convergence"),
    "radius": ("paper_validation", "cross_validation"),
    "fronts": ("conversion",),
    "loading": ("loading", "model_files"),
}


def record(name: str, text: str, page: Path = PAGE) -> None:
    section, old = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL), page.read_text("utf-8")
    if not section.search(old):
        raise SystemExit(f"{page.name} has no place for the table {name}")
    page.write_text(section.sub(lambda found: f"{found[1]}{text}\n{found[2]}", old), "utf-8")


def main() -> None:
    homes = {name: module for module, names in MODULES.items() for name in names}
    parser = argparse.ArgumentParser(description=__doc__, epilog="Names: " + ", ".join(homes))
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(homes):
        parser.error(f"unknown benchmark {unknown.pop()!r}")
    for name in options.names or homes:
        text = getattr(importlib.import_module(homes[name]), name)(options.quick)
        print(f"## {name}\n\n{text}\n", flush=True)
        if not options.quick:
            record(name, text)
    if not options.quick:
        record("headlines", headlines(PAGE.read_text("utf-8")), README)


if __name__ == "__main__":
    main()
