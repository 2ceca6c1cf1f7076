"""The manual runs as typed in a fresh clone, and prints what it shows."""

import re
import shlex
import shutil

import pytest
from support import ROOT

from jaxcens.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def shows(block, printed):
    """A line of three dots stands for any lines."""
    pattern = "".join(r"(?:.*\n)*" if line == "..." else re.escape(line) + r"\n" for line in block.splitlines())
    return re.fullmatch(pattern, printed) is not None


def test_an_output_block_must_be_whole_and_right():
    assert shows("a\nb\n", "a\nb\n") and shows("...\nb\n...\n", "a\nb\nc\n")
    assert not shows("a\n", "a\nb\n") and not shows("...\n1.3\n", "a\n1.31\n") and not shows("", "a\n")


@each_page
def test_the_links_of_a_page(page):
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
@each_page
def test_the_examples_of_a_page(page, tmp_path, monkeypatch, capsys):
    """The blocks run in turn, beside the folder of examples alone. A TOML block that begins "# name" is that file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "88")
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        printed = capsys.readouterr().out
        if language == "output":
            assert shows(block, printed), f"the page shows\n{block}\nbut the example prints\n{printed}"
        elif language == "python":
            exec(block, names)
        elif language == "toml":
            (tmp_path / block.split()[1]).write_text(block)
        elif language == "sh":
            for line in re.findall(r"^(?:scripts/run|jaxcens) (.*)", block, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_results_as_tables(monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)
    path = ROOT / "docs" / "tutorials" / "notebook.ipynb"
    notebook = nbformat.read(path, 4)
    stored = [cell.outputs for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(path.parent)}}).execute()
    fresh = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    for (old,), new in zip(stored, fresh, strict=True):
        (shown,) = (output.data for output in new if "data" in output)
        assert ("image/png" in shown) == ("image/png" in old.data)
        if "image/png" not in shown:
            assert "<table>" in shown["text/html"] and rounded(shown["text/html"]) == rounded(old.data["text/html"])


def rounded(text):
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.4g}", text)
