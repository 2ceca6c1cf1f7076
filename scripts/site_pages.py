"""An MkDocs hook that makes the home page from the README, and a reference page for each group in docs/interface.md."""

import functools
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import jaxcens as jc

ROOT = Path(__file__).resolve().parent.parent
WITH_INHERITED = "\n    options:\n      inherited_members: true"


@functools.cache
def reference() -> dict[str, str]:
    """The text of each page, by its path."""
    table = (ROOT / "docs" / "interface.md").read_text("utf-8").split("|---|---|\n")[1].split("\n\n")[0]
    pages = {}
    for group, names in re.findall(r"^\| (.*?) \| (.*) \|$", table, re.MULTILINE):
        things = [functools.reduce(getattr, name.split("."), jc) for name in re.findall(r"`(.*?)`", names)]
        entries = [
            f"::: {thing.__module__}.{thing.__name__}" + WITH_INHERITED * (thing in (jc.Fit, jc.Law))
            for thing in things
            if callable(thing)
        ]
        lead = "The examples assume `import jaxcens as jc`, `jc.configure()`, and the usual `np`, `jax` and `jnp`."
        pages[f"reference/{group.lower().replace(' ', '-')}.md"] = "\n\n".join([f"# {group}", lead, *entries])
    return pages


def on_config(config: MkDocsConfig) -> None:
    config.nav.append({"Reference": list(reference())})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    for path, text in {"index.md": home, **reference()}.items():
        files.append(File.generated(config, path, content=text))
    return files
