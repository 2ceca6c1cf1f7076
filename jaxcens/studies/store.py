"""A study's folder: a manifest, one file for each finished chunk, and the results.

Everything is JSON with a format version, and is written to a temporary name first, so that a file is either
whole or absent.
"""

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from ..files import write_whole
from .fingerprint import digest
from .measures import Sums
from .study import Label

VERSION = 1


class Task(NamedTuple):
    """A chunk: a scenario's number, and a range of replicates."""

    scenario: int
    start: int
    stop: int


class StoredScenario(TypedDict):
    labels: dict[str, Label]
    estimators: list[dict[str, Label]]
    revisions: NotRequired[list[int]]
    truth: dict[str, float]


class Manifest(TypedDict):
    study: str
    """The study's fingerprint."""
    name: str
    replicates: int
    chunk: int
    scenarios: list[StoredScenario]
    intervals: NotRequired[list[str]]
    tested: NotRequired[list[str]]
    """The names that have a null value."""
    probe: NotRequired[list[list[list[float]]]]
    """`Cell.probe` for each scenario. Only a manifest that is stored has it."""


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def manifest(self) -> Manifest | None:
        """The folder's manifest, or None if it holds no study yet. A damaged or foreign folder raises an error."""
        file = self.path / "study.json"
        # Look for other files before the manifest: a concurrent process writes its manifest first, and then those.
        occupied = self.path.is_file() or (self.path / "chunks").exists() or (self.path / "results.csv").exists()
        if not file.exists():
            if occupied:
                raise ValueError(f"{self.path} holds something that is not a study, and is left alone: choose another")
            return None
        try:
            manifest = json.loads(file.read_bytes())
            known = manifest["format"] == "jaxcens-study" and manifest["version"] >= 1
        except (ValueError, KeyError, TypeError):
            known = False
        if known and manifest["version"] > VERSION:
            raise ValueError(f"{self.path} has format version {manifest['version']}: upgrade jaxcens to open it")
        if not known or not _checksum_matches(manifest):
            raise ValueError(f"{file} is damaged or is not a jaxcens study, and is left alone: choose another folder")
        return manifest

    def claim(self, manifest: Manifest) -> Manifest:
        """Write the manifest, unless another process got there first, and return the one that the folder now has."""
        text = _with_checksum({"format": "jaxcens-study", "version": VERSION, **manifest})
        self._write(self.path / "study.json", text, overwrite=False)
        return self.manifest() or manifest

    def chunk(self, study: str, task: Task) -> list[Sums] | None:
        """The sums of a finished chunk; None if it is missing or damaged."""
        try:
            chunk = json.loads(self._chunk_file(task).read_bytes())
            return (
                chunk["sums"]
                if _checksum_matches(chunk) and (chunk["study"], *chunk["task"]) == (study, *task)
                else None
            )
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def write_chunk(self, study: str, task: Task, sums: list[Sums]) -> None:
        self._write(
            self._chunk_file(task), _with_checksum({"version": VERSION, "study": study, "task": task, "sums": sums})
        )

    def write_results(self, text: str) -> Path:
        """Write results.csv, or a numbered file if that one holds something else, and return the path."""
        for number in itertools.count(1):
            file = self.path / ("results.csv" if number == 1 else f"results-{number}.csv")
            if not file.exists():
                self._write(file, text)
            if file.read_bytes() == text.encode():
                break
        return file

    def _chunk_file(self, task: Task) -> Path:
        return self.path / "chunks" / "{}-{}-{}.json".format(*task)

    def _write(self, file: Path, text: str, overwrite: bool = True) -> None:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, text, overwrite)
        except OSError as error:
            advice = "The finished chunks are kept: mend that, and run the study again to resume"
            raise OSError(error.errno, f"cannot write {file}: {error.strerror}. {advice}") from None


def _with_checksum(content: Mapping[str, object]) -> str:
    return json.dumps({**content, "sha256": digest(content)})


def _checksum_matches(content: object) -> bool:
    if not isinstance(content, dict):
        return False
    return content.get("sha256") == digest({key: value for key, value in content.items() if key != "sha256"})
