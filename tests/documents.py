"""The examples in the README and the docs."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def library_of(block):
    return next((name for name in ("torch", "jax") if f"import {name}" in block), None)


def run_examples(page, folder, monkeypatch, library=None):
    """Run a page's Python blocks that need `library`, in one scope, beside the example images."""
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    scope = {}
    for block in blocks(page, "python"):
        if library_of(block) == library:
            exec(compile(block, str(page), "exec"), scope)
    return scope
