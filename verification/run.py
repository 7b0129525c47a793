"""Reruns the paper's six benchmarks with its algorithm and with the default one, and draws them.

Needs NumPy, SciPy and Matplotlib. Runs that the folder already holds are not repeated.
"""

import argparse
import json
import shutil
import subprocess
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cases import CASES, Case
from matplotlib.figure import Figure
from matplotlib.image import imread

ALGORITHMS = {"default": "o", "paper": "s"}
Result = dict[str, Any]


def solve(case: Case, algorithm: str, n: float, options: argparse.Namespace) -> Result:
    folder: Path = options.out / f"{case.name}_{algorithm}_{n:.0f}"
    if not (record := folder / "result.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        (scene := folder / "scene.ron").write_text(case.scene(algorithm, n))
        command = [options.piola, "run", scene, "--out", folder, "--json", "--quiet", *options.flags]
        # The paper's algorithm is all but exact for an affine motion, and f32 would hide that.
        command += ["--precision=f64"] * (algorithm == "paper" and not case.relaxation)
        command += ["--resume"] * (folder / "checkpoint.piola").exists()
        summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        sizes = {key: summary[key] for key in ("nodes", "links", "steps", "seconds")}
        record.write_text(json.dumps({"n": n} | sizes | asdict(case.measure(folder))))
        for large in [*folder.glob("*.vtu"), *folder.glob("*.npy")]:
            large.unlink()
    result: Result = json.loads(record.read_text())
    print(f"{case.name:19}{algorithm:8} N = {n:3.0f}  error {result['error']:.2e}  {result['steps']:6} steps", flush=True)
    return result | {"picture": folder / "deformed.png"}


def draw(case: Case, series: dict[str, list[Result]], path: Path) -> None:
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    field, profile, errors = figure.subplots(1, 3, width_ratios=(1.5, 1, 1))
    finest = series["default"][-1]
    field.imshow(imread(finest["picture"]))
    field.set_axis_off()
    profile.plot(finest["along"], finest["expected"], "k.", markersize=3, label="reference", zorder=3)
    for algorithm, marker in ALGORITHMS.items():
        results = series[algorithm]
        profile.plot(results[-1]["along"], results[-1]["found"], marker, fillstyle="none", markersize=5, label=algorithm)
        errors.loglog([one["n"] for one in results], [one["error"] for one in results], marker + "-", label=algorithm)
    errors.loglog(case.grids[-1], case.published, "k*", markersize=11, label="published")
    errors.loglog(case.grids, [case.published * (case.grids[-1] / n) ** 2 for n in case.grids], "k:", label="second order")
    errors.set_xticks(case.grids, [f"{n:.0f}" for n in case.grids])
    errors.set_xticks([], minor=True)
    profile.set(xlabel=case.labels[0], ylabel=case.labels[1])
    errors.set(xlabel="N", ylabel=case.labels[2])
    profile.legend()
    errors.legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    names = [case.name for case in CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(names)}")
    parser.add_argument("--piola", default="piola", help="the command")
    parser.add_argument("--out", type=Path, default=Path("out/verification"))
    parser.add_argument("--grids", type=int, default=9, help="take only this many of the coarsest lattices")
    parser.add_argument("--flags", type=str.split, default=[], help='for each run, as in --flags="--backend gpu"')
    options = parser.parse_args()
    if unknown := set(options.cases) - set(names):
        parser.error(f"there is no case {', '.join(unknown)}")
    if not shutil.which(options.piola):
        parser.error(f"there is no command {options.piola}; install it, or name it with --piola")
    rows = ["| Benchmark | N | Nodes | Published | Paper's algorithm | Default |", "|---|---|---|---|---|---|"]
    for case in (case for case in CASES if case.name in (options.cases or names)):
        grids = case.grids[: max(options.grids, 1)]
        series = {algorithm: [solve(case, algorithm, n, options) for n in grids] for algorithm in ALGORITHMS}
        draw(case, series, options.out / f"{case.name}.png")
        for n, paper, default in zip(grids, series["paper"], series["default"]):
            published = f"{case.published:.2e}" if n == case.grids[-1] else ""
            rows.append(f"| {case.name} | {n:.0f} | {paper['nodes']} | {published} | {paper['error']:.2e} | {default['error']:.2e} |")
    (options.out / "errors.md").write_text("\n".join(rows) + "\n")
    print("\n".join(rows))


if __name__ == "__main__":
    main()
