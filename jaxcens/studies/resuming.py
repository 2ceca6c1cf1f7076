"""Check that a folder's chunks may be combined with the chunks that this release of jaxcens would compute."""

import json
from collections.abc import Sequence
from pathlib import Path

from ..notes import Note
from ..numerics.pytree import replace
from .cell import Cell, same_probe
from .fingerprint import describe, fingerprint
from .store import Manifest
from .study import Study

_ADVICE = "Run the study in a new folder. This one is left alone, and read_study still gives its finished chunks"


def check_identity(path: Path, stored: Manifest, study: Study) -> None:
    if stored["study"] == fingerprint(study):
        return
    if study.seed < 2**1023 and stored["study"] == fingerprint(replace(study, seed=int(float(study.seed)))):
        raise ValueError(
            f"{path} was begun by a release that rounded the seed: to resume it, give the seed {int(float(study.seed))}"
        )
    raise ValueError(f"{path} holds a different study, and is left alone: choose another folder")


def check_results(path: Path, stored: Manifest, cells: Sequence[Cell], finished: bool) -> tuple[str, ...]:
    """Raise if stored chunks would not match new ones. For a finished study, a correction only gives a note."""
    corrected: set[str] = set()
    own_code = "user code" in json.dumps(describe(cells[0].study))
    for cell, scenario, probes in zip(cells, stored["scenarios"], stored["probe"]):
        if not same_probe([*cell.truth.values()], [*scenario["truth"].values()]) and not own_code:
            corrected.add("a true value")
        estimators = [estimator for _, estimator in cell.scenario.estimators]
        then = scenario.get("revisions", [1] * len(estimators))
        revised = [estimator.revision != revision for estimator, revision in zip(estimators, then)]
        if finished and not own_code and not any(revised):
            continue
        # The fingerprint misses a change inside a function or between releases, so compare a few replicates.
        for estimator, is_revised, old, new in zip(estimators, revised, probes, cell.probe()):
            if same_probe(old, new):
                continue
            if own_code and not is_revised:
                raise ValueError(
                    f"{path} holds a different study: its first replicates came out otherwise. Choose another folder"
                )
            corrected.add(f"the estimator {estimator.name}")
    if not corrected:
        return ()
    change = " and ".join(f"{what} was corrected" for what in sorted(corrected))
    if finished:
        return (
            Note(
                "corrected", f"{change} after these results were computed", "for today's, run the study in a new folder"
            ),
        )
    raise ValueError(
        f"{path} cannot be resumed: {change} after it was begun, so the numbers would not match. {_ADVICE}"
    )
