"""The examples run, the links lead somewhere, and the table of other tools is true."""

import doctest
import re
import shlex
import tomllib

import pytest

import beckmann
from beckmann._cli import main
from documents import PAGES, ROOT, blocks, run_examples

EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@EACH_PAGE
def test_examples(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)
    for line in "".join(blocks(page, "sh")).splitlines():
        if command := re.search(r"(?:^|/)beckmann (.*)", line):
            assert main(shlex.split(command[1], comments=True)) == 0, line


@EACH_PAGE
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(",? ", "-", heading.lower()) for heading in headings]


def test_the_tutorial_ends_in_a_picture(tmp_path, monkeypatch):
    run_examples(ROOT / "docs" / "tutorial.md", tmp_path, monkeypatch)
    assert beckmann.read(tmp_path / "transport.png").values.std() > 0


def test_the_layout_lists_the_enforced_layers():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contracts = project["tool"]["importlinter"]["contracts"]
    (layers,) = (contract["layers"] for contract in contracts if contract["type"] == "layers")
    text = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    section = text.partition("## Layout")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    assert [re.findall(r"\w+", row) for row in rows] == [re.findall(r"\w+", x) for x in layers]


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(beckmann.__all__) - set(re.findall(r":: (\w+)", text)) == {"__version__"}


def test_each_row_of_other_tools(tmp_path, monkeypatch):
    page = ROOT / "docs" / "other-tools.md"
    scope = run_examples(page, tmp_path, monkeypatch)
    rows = re.findall(r"^\| `(.*?)` \| `(.*?)` \|", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert len(rows) == 12
    for theirs, ours in rows:
        assert eval(ours, scope) == pytest.approx(eval(theirs, scope), rel=2e-3), theirs


@pytest.mark.parametrize("name", ["solve", "distance", "pairwise", "nearest", "available_backends"])
def test_docstrings(name):
    (example,) = doctest.DocTestFinder().find(getattr(beckmann, name))
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed
