"""Follow a page of the manual as a reader would: save its files and run its code, in order, in the current folder.

As a script it uses the installed `spread` command, and needs nothing but the standard library.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w.-]+\.(?:toml|csv))\n")


def run_commands(code, command):
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("spread "):
            words = shlex.split(line, comments=True)[1:]
            redirected = words[-2:-1] == [">"]
            answer = command(*(words[:-2] if redirected else words))
            assert answer.returncode == 0, f"{line}\n{answer.stderr}"
            if redirected:
                Path(words[-1]).write_text(answer.stdout, encoding="utf-8")


def follow(page, command, shells=("sh",)):
    """`command(*words)` runs `spread`. Commands are taken from the blocks whose language is in `shells`."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "docs"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            lines_above = "\n" * text.count("\n", 0, block.start(2))  # a traceback then names the page's line
            exec(compile(lines_above + code, str(page), "exec"), names)
        elif language in shells:
            run_commands(code, command)
        elif language in ("toml", "csv") and (heading := FILE_NAME.match(code)):
            Path(heading[1]).write_text(code[heading.end() :], encoding="utf-8")


def installed_command(*words):
    print("spread", shlex.join(words), flush=True)
    return subprocess.run(["spread", *words], capture_output=True, text=True)


if __name__ == "__main__":
    follow(Path(sys.argv[1]), installed_command, shells=("sh", "text"))
