"""Print the four tables of Yamakawa and Yamashita (2013) beside this solver's figures.

Each problem is solved by the paper's method, by SDPIP and with Kato's merit function, from one
start and at the paper's tolerance, and then with default options. The paper gives neither its
random data nor its starting points, so its counts are only a guide.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import cvxpy as cp
import published
from channel_capacity import channel_capacity, random_channels
from minimal_eigenvalue import minimal_eigenvalue, random_matrices
from nearest_correlation import nearest_correlation, random_estimate
from output_feedback import output_feedback

from cvx_nlsdp.control import Plant

RANDOM_FAMILIES = [
    (
        "Table 1: Gaussian channel capacity",
        published.CHANNEL_CAPACITY,
        lambda n: channel_capacity(*random_channels(n)),
    ),
    (
        "Table 2: minimal eigenvalue",
        published.MINIMAL_EIGENVALUE,
        lambda n: minimal_eigenvalue(random_matrices(n)),
    ),
    (
        "Table 3: nearest correlation matrix",
        published.NEAREST_CORRELATION,
        lambda n: nearest_correlation(random_estimate(n)),
    ),
]


def solve(problem: cp.Problem, **options) -> tuple[str, str]:
    """The steps, seconds and value as table cells, and the status."""
    problem.solve(method="shifted_kkt", **options)
    result = problem.solver_stats.extra_stats
    steps, seconds = result.iterations, sum(result.times.values())
    if "preset" in options:  # the published methods are given a feasible start
        steps = sum(iterate.phase == "optimality" for iterate in result.history)
        seconds = result.times.get("optimality", 0.0)
    return f"{steps:5} {seconds:7.2f} {problem.value:11.6g}", problem.status


def print_table(title: str, rows: dict, build: Callable[..., cp.Problem], tol: float) -> None:
    methods = {name: {"preset": name, "tol": tol} for name in ("paper", "sdpip", "kato")}
    methods["default"] = {}
    print(f"\n{title}, with the presets at tol={tol:g}")
    print(f"{'':5} | published steps | " + " | ".join(f"{name:^25}" for name in methods).rstrip())
    print(f"{'':5} |   paper   sdpip" + f" | steps seconds {'value':>11}" * len(methods))
    for case, (paper_steps, sdpip_steps) in rows.items():
        runs = {name: solve(build(case), **options) for name, options in methods.items()}
        cells = " | ".join(cells for cells, _ in runs.values())
        notes = "".join(f"  {name}: {s}" for name, (_, s) in runs.items() if s != "optimal")
        print(f"{case:<5} | {paper_steps:7} {sdpip_steps:7} | {cells}{notes}", flush=True)


def print_feedback_table(folder: Path) -> None:
    names = published.OUTPUT_FEEDBACK
    files = {file.stem: file for file in folder.iterdir() if file.suffix in (".mat", ".npz")}
    if found := {name: row for name, row in names.items() if name in files}:
        title = "Table 4: H2 static output feedback"
        print_table(title, found, lambda name: output_feedback(Plant.load(files[name])), tol=1e-3)
    if missing := [name for name in names if name not in files]:
        print(f"\nTable 4 leaves out {', '.join(missing)}: {folder} has no such .mat or .npz file.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "plants", nargs="?", type=Path, help="a folder of COMPleib plants, as NAME.mat or NAME.npz"
    )
    folder = parser.parse_args().plants
    if folder is not None and not folder.is_dir():
        parser.error(f"{folder} is not a folder")

    print(f"Published figures:\n{published.SOURCE}")
    print("The presets are counted from a feasible start that they share, the default from none.")
    for title, rows, build in RANDOM_FAMILIES:
        print_table(title, rows, build, tol=1e-4)
    if folder is None:
        print("\nTable 4 needs COMPleib's plants, which are not included. Pass their folder.")
    else:
        print_feedback_table(folder)


if __name__ == "__main__":
    main()
