"""The layers, the start-up behaviour, and the examples in the docstrings."""

import ast
import doctest
import graphlib
import importlib
import inspect
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT

import jaxcens as jc

PACKAGE = ROOT / "jaxcens"
LAYERS = [
    "errors notes cache config files table", "numerics", "models", "data", "simulation", "orderstats", "fitting",
    "estimators", "inference", "robustness", "studies planning", "io", "plots", "analysis", "cli",
]  # fmt: skip
MODULES = [file for file in sorted(PACKAGE.rglob("*.py")) if file.parent != PACKAGE]
WITH_EXAMPLES = [file for file in sorted(PACKAGE.rglob("*.py")) if ">>>" in file.read_text("utf-8")]


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts)


def imported_packages(file):
    """The top-level name within jaxcens of each import in a file, however deep the file lies."""
    folders = file.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = ("jaxcens", *folders)[: len(folders) + 2 - node.level] if node.level else ()
            paths = [(*base, *filter(None, (node.module or "").split(".")), alias.name) for alias in node.names]
        else:
            paths = [tuple(alias.name.split(".")) for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (path[1] for path in paths if path[0] == "jaxcens" and path[1:] and path[1] != "__version__")


def test_imports_point_only_downwards():
    rank = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    assert "models" in imported_packages(PACKAGE / "estimators" / "trimmed" / "likelihood.py")
    for file in MODULES:
        own = file.relative_to(PACKAGE).parts[0]
        for target in imported_packages(file):
            assert target == own or rank[target] < rank[own], f"{file} imports {target}"


def imported_modules(file):
    """The files of jaxcens that a file imports anywhere, even for its types alone."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            paths = (source, *(source / alias.name for alias in node.names))
            yield from (found for path in paths if (found := path.with_suffix(".py")).exists())


def test_no_imports_go_in_a_circle():
    graph = {file: set(imported_modules(file)) for file in MODULES}
    assert PACKAGE / "models" / "law.py" in graph[PACKAGE / "models" / "model.py"]
    graphlib.TopologicalSorter(graph).prepare()


def test_every_folder_is_small_and_says_what_its_files_are_for():
    for folder in {file.parent for file in MODULES}:
        names = [path.stem for path in folder.iterdir() if not path.name.startswith(("_", "."))]
        assert len(names) < 16, folder
        summary = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
        assert not [name for name in names if not re.search(rf"`{name}\b", summary)], folder


def test_types_say_something():
    trees = [ast.parse(file.read_text("utf-8")) for file in PACKAGE.rglob("*.py")]
    annotations = [
        getattr(node, key, None) for tree in trees for node in ast.walk(tree) for key in ("annotation", "returns")
    ]
    assert sum(isinstance(one, ast.Name) and one.id == "Any" for one in annotations) <= 150


def test_every_public_function_and_class_explains_its_arguments_and_shows_an_example():
    public = [getattr(module, name) for module in (jc, jc.plots) for name in module.__all__]
    for thing in filter(callable, public):
        text = thing.__doc__ or ""
        assert ">>>" in text, thing
        if inspect.isfunction(thing):
            assert "Returns:" in text or thing.__annotations__["return"] is None, thing
        if inspect.isfunction(thing) or (inspect.isfunction(thing.__init__) and "Attributes:" not in text):
            missing = [name for name in inspect.signature(thing).parameters if not re.search(rf"\b{name}:", text)]
            assert not missing or inspect.isabstract(thing), (thing, missing)


def test_importing_changes_nothing_and_a_fit_asks_for_float64():
    code = """
import jax, jaxcens as jc, sys
sample = jc.Sample([1, 2, 3])
assert not jax.config.jax_enable_x64 and not jax.live_arrays()
assert not {"optax", "rich", "matplotlib", "narwhals", "distributed", "pandas"} & set(sys.modules)
jc.fit(jc.Weibull(), sample)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT, check=False)
    assert "RuntimeError: jaxcens needs float64: call jc.configure()" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("file", WITH_EXAMPLES, ids=module_name)
def test_docstring_examples(file):
    names = {"jc": jc, "jax": jax, "jnp": jnp, "np": np}
    results = doctest.testmod(importlib.import_module(module_name(file)), extraglobs=names)
    assert results.attempted and not results.failed


def test_the_reference_page_names_the_whole_interface():
    page = (ROOT / "docs" / "interface.md").read_text("utf-8")
    assert not [name for name in (*jc.__all__, *jc.plots.__all__) if not re.search(rf"`(plots\.)?{name}\b", page)]
