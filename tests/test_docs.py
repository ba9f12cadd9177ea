"""The code in the README and the docs runs: a page's blocks in order, in one namespace, in an empty folder."""

import re
from pathlib import Path

import pytest

from tests.support.pages import BLOCK, follow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_of_a_page_runs(page, command):
    follow(page, command)


def test_every_link_leads_to_a_file():
    links = [(page, link) for page in PAGES for link in LINK.findall(BLOCK.sub("", page.read_text(encoding="utf-8")))]
    assert [f"{page.name}: {link}" for page, link in links if not (page.parent / link).exists()] == []
