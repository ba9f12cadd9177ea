"""The code in the README and the docs runs: a page's blocks in order, in one namespace, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w.-]+\.(?:toml|csv))\n")
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


def run_commands(code, command):
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("spread "):
            words = shlex.split(line, comments=True)[1:]
            redirected = words[-2:-1] == [">"]
            answer = command(*(words[:-2] if redirected else words))
            assert answer.returncode == 0, f"{line}\n{answer.stderr}"
            if redirected:
                Path(words[-1]).write_text(answer.stdout, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_of_a_page_runs(page, command):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "docs"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            lines_above = "\n" * text.count("\n", 0, block.start(2))  # a traceback then names the page's line
            exec(compile(lines_above + code, str(page), "exec"), names)
        elif language == "sh":
            run_commands(code, command)
        elif language in ("toml", "csv") and (heading := FILE_NAME.match(code)):
            Path(heading[1]).write_text(code[heading.end() :], encoding="utf-8")


def test_every_link_leads_to_a_file():
    links = [(page, link) for page in PAGES for link in LINK.findall(BLOCK.sub("", page.read_text(encoding="utf-8")))]
    assert [f"{page.name}: {link}" for page, link in links if not (page.parent / link).exists()] == []
