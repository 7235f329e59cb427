"""Runs one suite, prints its table, and writes SUITE.csv and SUITE.png into the output folder."""

import argparse
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from .. import published
from . import convex, feedback, report
from .measure import Limits, Race

TITLES = {
    "correlation": "Nearest correlation matrix",
    "capacity": "Gaussian channel capacity",
    "sdplib": "Linear semidefinite programs",
    "feedback": "H2 output feedback, against the convex-concave procedure (CCP)",
    "large": "Minimising h2_norm on large plants",
}
SIZES = {"correlation": [10, 20, 40, 100, 200, 400], "capacity": [400, 1000, 2000, 4000]}
QUICK_SIZES = [5, 10]
QUICK_FILES = 2
PLANTS = {
    "feedback": list(published.OUTPUT_FEEDBACK),
    "large": ["BDT2", "CM3", "HF1", "HF2D9_M256", "ISS1"],
}
CAPS = {"correlation": 40, "capacity": 40, "sdplib": 10, "feedback": 20, "large": 60}


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m examples.benchmarks", description=__doc__)
    suites = parser.add_subparsers(dest="suite", required=True)
    for name, title in TITLES.items():
        suite = suites.add_parser(name, help=title, description=title)
        if name in SIZES:
            suite.add_argument("sizes", nargs="*", type=int, help=f"default: {SIZES[name]}")
        else:
            kind = ".mat or .npz plants" if name in PLANTS else ".dat-s files"
            suite.add_argument("folder", type=Path, help=f"a folder of {kind}")
            default = " ".join(PLANTS.get(name, ["all"]))
            suite.add_argument("names", nargs="*", help=f"which to use; default: {default}")
        if name == "sdplib":
            suite.add_argument("--optima", type=Path, help="a CSV file with columns name, optimum")
        suite.add_argument("--quick", action="store_true", help="only two small problems")
        suite.add_argument("--cap", type=float, default=CAPS[name], help="seconds for one solve")
        suite.add_argument("--memory", type=float, default=8, help="GB for one solve, on Linux")
        suite.add_argument("--out", type=Path, default=Path("benchmark-results"), help="a folder")
    return parser


def chosen_files(arguments: argparse.Namespace) -> dict[str, Path]:
    folder = arguments.folder
    suffixes = (".mat", ".npz") if arguments.suite in PLANTS else (".dat-s",)
    files = {file.stem: file for file in sorted(folder.glob("*")) if file.suffix in suffixes}
    if not files:
        raise SystemExit(f"{folder} is not a folder with {' or '.join(suffixes)} files.")
    names = arguments.names or PLANTS.get(arguments.suite, list(files))
    if missing := [name for name in names if name not in files]:
        raise SystemExit(f"{folder} lacks {', '.join(missing)}. Name the files to use after it.")
    if arguments.quick:
        names = sorted(names, key=lambda name: files[name].stat().st_size)[:QUICK_FILES]
    return {name: files[name] for name in names}


def start_suite(arguments: argparse.Namespace) -> Iterator[Race]:
    suite, limits = arguments.suite, Limits(arguments.cap, arguments.memory)
    if suite in SIZES:
        sizes = arguments.sizes or (QUICK_SIZES if arguments.quick else SIZES[suite])
        return (convex.correlation if suite == "correlation" else convex.capacity)(sizes, limits)
    files = chosen_files(arguments)
    if suite == "sdplib":
        optima = convex.read_optima(arguments.optima) if arguments.optima else {}
        return convex.sdplib(files, optima, limits)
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
    print(report.summary(races))
    if suite != "large":  # which has one solver, and so no profile
        draw(races, suite, arguments.out / f"{suite}.png")


if __name__ == "__main__":
    main()
