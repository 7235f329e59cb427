"""Print the four tables of Yamakawa and Yamashita (2013) beside this solver's figures.

Each problem is solved with preset="paper" at the paper's tolerance, and with default options.
The paper gives neither its random data nor its starting points, so its counts are only a guide.
Most of the preset's steps on Tables 2 and 3 go to the first barrier problem, and their number
depends on the start.
"""

import argparse
import time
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
    began = time.perf_counter()
    problem.solve(method="shifted_kkt", **options)
    seconds = time.perf_counter() - began
    cells = f"{problem.solver_stats.num_iters:6} {seconds:8.2f} {problem.value:12.6g}"
    return cells, problem.status


def print_table(title: str, rows: dict, build: Callable[..., cp.Problem], tol: float) -> None:
    columns = f"{'steps':>6} {'seconds':>8}"
    print(f"\n{title}")
    print(f"{'':5} | {'published':^15} | {f'paper preset, tol={tol:g}':^28} | {'default':>17}")
    print(f"{'':5} | {columns} | {columns} {'value':>12} | {columns} {'value':>12}")
    for case, (steps, seconds) in rows.items():
        paper, paper_status = solve(build(case), preset="paper", tol=tol)
        default, default_status = solve(build(case))
        statuses = {"paper preset": paper_status, "default": default_status}
        notes = "".join(f"  {who}: {s}" for who, s in statuses.items() if s != "optimal")
        print(f"{case:<5} | {steps:6} {seconds:8.2f} | {paper} | {default}{notes}", flush=True)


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
    print("Our steps and seconds include the search for a feasible start.")
    for title, rows, build in RANDOM_FAMILIES:
        print_table(title, rows, build, tol=1e-4)
    if folder is None:
        print("\nTable 4 needs COMPleib's plants, which are not included. Pass their folder.")
    else:
        print_feedback_table(folder)


if __name__ == "__main__":
    main()
