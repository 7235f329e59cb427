"""Runs one suite, prints its table, and writes SUITE.csv and SUITE.png into the output folder."""

import argparse
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from .. import published
from . import convex, designs, feedback, networks, proofs, report
from .measure import Limits, Race

TITLES = {
    "correlation": "Nearest correlation matrix",
    "capacity": "Gaussian channel capacity",
    "sdplib": "Linear semidefinite programs",
    "feedback": "H2 output feedback, against the convex-concave procedure (CCP)",
    "large": "Minimising h2_norm on large plants",
    "designs": "H-infinity designs, beside HIFOO's figures from another run",
    "growth": "Static H-infinity design for a rod of n states",
    "power-flow": "AC optimal power flow",
    "proofs": "Global optima of scalar problems",
}
SIZES = {
    "correlation": [10, 20, 40, 100, 200, 400],
    "capacity": [400, 1000, 2000, 4000],
    "growth": [30, 100, 300, 1000],
}
QUICK_SIZES = [5, 10]
QUICK_PROBLEMS = 2
PLANTS = {
    "feedback": list(published.OUTPUT_FEEDBACK),
    "large": ["BDT2", "CM3", "HF1", "HF2D9_M256", "ISS1"],
}
SUFFIXES = {"sdplib": (".dat-s",), "power-flow": (".npz",)}
PLANT_SUFFIXES = (".mat", ".npz")
CAPS = {
    "correlation": 40, "capacity": 40, "sdplib": 10, "feedback": 20, "large": 60, "designs": 75,
    "growth": 600, "power-flow": 30, "proofs": 30,
}  # fmt: skip


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m examples.benchmarks", description=__doc__)
    suites = parser.add_subparsers(dest="suite", required=True)
    for name, title in TITLES.items():
        suite = suites.add_parser(name, help=title, description=title)
        if name in SIZES:
            suite.add_argument("sizes", nargs="*", type=int, help=f"default: {SIZES[name]}")
        else:
            kinds = " or ".join(SUFFIXES.get(name, PLANT_SUFFIXES))
            source = "a JSON file of formulas" if name == "proofs" else f"a folder of {kinds} files"
            suite.add_argument("source", type=Path, help=source)
            default = " ".join(PLANTS.get(name, ["all"]))
            suite.add_argument("names", nargs="*", help=f"which to use; default: {default}")
        if name == "sdplib":
            suite.add_argument("--optima", type=Path, help="a CSV file with columns name, optimum")
        if name == "designs":
            suite.add_argument("--table", type=Path, required=True, help=designs.designs.__doc__)
        suite.add_argument("--quick", action="store_true", help="only two small problems")
        suite.add_argument("--cap", type=float, default=CAPS[name], help="seconds for one solve")
        suite.add_argument("--memory", type=float, default=8, help="GB for one solve, on Linux")
        suite.add_argument("--out", type=Path, default=Path("benchmark-results"), help="a folder")
    return parser


def chosen(arguments: argparse.Namespace, sizes: dict[str, int]) -> list[str]:
    """The names to run, out of those in the source."""
    names = arguments.names or PLANTS.get(arguments.suite, list(sizes))
    if missing := ", ".join(name for name in names if name not in sizes):
        raise SystemExit(f"{arguments.source} lacks {missing}. Name the problems to use after it.")
    return sorted(names, key=sizes.__getitem__)[:QUICK_PROBLEMS] if arguments.quick else names


def chosen_files(arguments: argparse.Namespace) -> dict[str, Path]:
    folder, suffixes = arguments.source, SUFFIXES.get(arguments.suite, PLANT_SUFFIXES)
    files = {file.stem: file for file in sorted(folder.glob("*")) if file.suffix in suffixes}
    if not files:
        raise SystemExit(f"{folder} is not a folder with {' or '.join(suffixes)} files.")
    sizes = {name: file.stat().st_size for name, file in files.items()}
    return {name: files[name] for name in chosen(arguments, sizes)}


def start_suite(arguments: argparse.Namespace) -> Iterator[Race]:
    suite, limits = arguments.suite, Limits(arguments.cap, arguments.memory)
    if suite in SIZES:
        sizes = arguments.sizes or (QUICK_SIZES if arguments.quick else SIZES[suite])
        return getattr(designs if suite == "growth" else convex, suite)(sizes, limits)
    if suite == "proofs":
        problems = proofs.read_problems(arguments.source)
        names = chosen(arguments, {name: len(p["variables"]) for name, p in problems.items()})
        return proofs.proofs({name: problems[name] for name in names}, limits)
    files = chosen_files(arguments)
    if suite == "sdplib":
        optima = convex.read_optima(arguments.optima) if arguments.optima else {}
        return convex.sdplib(files, optima, limits)
    if suite == "designs":
        return designs.designs(files, arguments.table, limits)
    if suite == "power-flow":
        return networks.power_flow(files, limits)
    return (feedback.feedback if suite == "feedback" else feedback.large)(files, limits)


def draw(races: list[Race], suite: str, file: Path) -> None:
    if find_spec("matplotlib") is None:
        print("No picture is drawn without matplotlib, which is in the `benchmark` extra.")
        return
    from .plots import growth_curves, performance_profile

    plot = growth_curves if suite in SIZES else performance_profile
    plot(races, TITLES[suite]).savefig(file, dpi=110)


def main(words: list[str] | None = None) -> None:
    arguments = argument_parser().parse_args(words)
    suite, races = arguments.suite, []
    pending = start_suite(arguments)
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(f"{TITLES[suite]}; each solve has {arguments.cap:g} s\n{report.heading()}")
    for race in pending:
        print(report.rows(race), flush=True)
        races.append(race)
        report.write_csv(races, arguments.out / f"{suite}.csv")
    if not races:
        raise SystemExit("The table names none of these plants.")
    print(report.summary(races))
    if suite != "large":  # which has one solver, and so no profile
        draw(races, suite, arguments.out / f"{suite}.png")


if __name__ == "__main__":
    main()
