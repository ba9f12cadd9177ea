"""The code in the README and the docs runs and gives the numbers quoted, and every link leads somewhere."""

import re
from pathlib import Path

import pytest

from tests.support.pages import BLOCK, follow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]+))?\)")


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_of_a_page_runs_and_gives_what_it_quotes(page, command):
    follow(page, command)


@pytest.mark.parametrize(
    "text",
    [
        "```python\nprint(2**0.5)  # 1.415\n```",
        "```sh\nspread examples\n```\n\n```text\nunicorn  Not an example\n```",
        "```sh\nspread examples\n```\n\nIt prints 12.75 of them.",
    ],
    ids=["a comment", "a block", "a paragraph"],
)
def test_a_stale_number_is_noticed(text, command, tmp_path):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError, match="not"):
        follow(tmp_path / "page.md", command)


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for name, anchor in LINK.findall(prose(page)):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []
