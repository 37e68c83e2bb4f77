"""The docs point only to what exists."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_each_function_and_test_in_the_map_of_paragraphs_exists():
    named = re.findall(r"`([\w/]+\.py):(?:\w+\.)?(\w+)`", (ROOT / "docs/paragraphs.md").read_text("utf-8"))
    lacking = [
        (file, name)
        for file, name in named
        if not re.search(rf"(def|class) {name}\b|^{name}\b", (ROOT / file).read_text("utf-8"), re.MULTILINE)
    ]
    assert len(named) > 100 and not lacking


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
