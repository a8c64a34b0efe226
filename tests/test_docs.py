"""The manual's examples run, its links resolve, and docstring examples print what they say."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import truesize

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    examples, namespace = EXAMPLE.findall(page.read_text("utf-8")), {"__name__": "example"}
    assert examples
    for example in examples:
        exec(compile(example, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_docstring_examples():
    found = pkgutil.walk_packages(truesize.__path__, "truesize.")
    names = [module.name for module in found if not module.name.endswith(("__main__", "_core"))]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^::: truesize\.(\w+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M
    )
    assert sorted([*listed, "__version__"]) == sorted(truesize.__all__)
