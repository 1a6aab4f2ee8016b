"""The share of a run that the checks take: python benchmarks/checks_speed.py"""

from pathlib import Path

from common import ATLAS_DIR, make_case, run_parts, seconds

from napari_probeloc import open_project, run_study
from napari_probeloc.project.results.checks.catalogue import list_findings


def share_of_a_run(folder: Path) -> None:
    """`picks` has 100 probes and no image, so it is the case in which the checks weigh most."""
    for kind in ("picks", "twophoton"):
        study, out = make_case(kind, 0, folder) / "input" / "study.toml", folder / f"{kind}-results"
        run_s = seconds(lambda study=study, out=out: run_study(study, out, atlas_dir=ATLAS_DIR))
        brain = open_project(next(out.glob("*.probeloc")), atlas_dir=ATLAS_DIR)._brain
        checks_s = seconds(lambda brain=brain: list_findings(brain))
        print(f"{kind}: the checks add {checks_s / (run_s - checks_s):.1%} to a run")


if __name__ == "__main__":
    run_parts(share_of_a_run)
