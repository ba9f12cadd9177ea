"""Follow a page of the manual as a reader would, in the current folder, and compare the numbers that it quotes.

A `toml` or `csv` block that starts with a file's name is saved, and `python` and `sh` blocks are run in order.
These must agree, to the digits shown:

- a Python expression, and a comment after it that starts with a number;
- the output of an `sh` block, and each line of a `text` block directly below it;
- the same output, and each decimal number in a paragraph directly below it.

As a script it uses the installed `spread` command, and needs no testing tools.
"""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w.-]+\.(?:toml|csv))\n")
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w])")


def rounds_to(value, quoted):
    """Whether `quoted`, which is text, shows `value`. Sampled results may differ in the seventh digit by machine."""
    digits, _, power = quoted.partition("e")
    last_place = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
    return abs(float(value) - float(quoted)) <= max(0.5001 * last_place, 1e-5 * abs(float(quoted)))


def shows(printed, quoted):
    """Whether two lines have the same words and, to the digits quoted, the same numbers."""
    numbers = zip(NUMBER.findall(printed), NUMBER.findall(quoted), strict=False)
    return NUMBER.sub("#", printed).split() == NUMBER.sub("#", quoted).split() and all(rounds_to(*n) for n in numbers)


def run_python(code, lines_above, page, names):
    lines, statements = (
        code.splitlines(),
        ast.parse("\n" * lines_above + code).body,
    )  # a traceback names the page's line
    for statement in statements:
        comment = re.search(r"  # (-?\d.*)", lines[statement.end_lineno - lines_above - 1])
        if not (comment and isinstance(statement, ast.Expr)):
            exec(compile(ast.Module([statement], []), str(page), "exec"), names)
            continue
        is_print = isinstance(statement.value, ast.Call) and ast.unparse(statement.value.func) == "print"
        shown = statement.value.args if is_print else [statement.value]
        values = np.concatenate([np.ravel(eval(ast.unparse(one), names)) for one in shown])
        quoted = NUMBER.findall(comment[1])[: len(values)]
        assert len(quoted) == len(values) and all(map(rounds_to, values, quoted)), f"{values} is not {comment[1]}"


def run_commands(code, command):
    """What the commands print."""
    printed = ""
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("spread "):
            words = shlex.split(line, comments=True)[1:]
            redirected = words[-2:-1] == [">"]
            answer = command(*(words[:-2] if redirected else words))
            assert answer.returncode == 0, f"{line}\n{answer.stderr}"
            printed += answer.stdout
            if redirected:
                Path(words[-1]).write_text(answer.stdout, encoding="utf-8")
    return printed


def compare_output(printed, text_below):
    below = text_below.lstrip()
    if (block := BLOCK.match(below)) and block[1] == "text":
        for quoted in filter(str.strip, block[2].splitlines()):
            assert any(shows(line, quoted) for line in printed.splitlines()), f"not printed: {quoted}\n{printed}"
    elif not below.startswith(("```", "|", "#", "-")):
        paragraph = re.sub(r"`.*?`|\]\(.*?\)", "", below.partition("\n\n")[0])
        for quoted in (number for number in NUMBER.findall(paragraph) if "." in number):
            assert any(rounds_to(value, quoted) for value in NUMBER.findall(printed)), f"not printed: {quoted}"


def follow(page, command):
    """`command(*words)` runs `spread`."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "docs"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            run_python(code, text.count("\n", 0, block.start(2)), page, names)
        elif language == "sh":
            compare_output(run_commands(code, command), text[block.end() :])
        elif language in ("toml", "csv") and (heading := FILE_NAME.match(code)):
            Path(heading[1]).write_text(code[heading.end() :], encoding="utf-8")


def installed_command(*words):
    print("spread", shlex.join(words), flush=True)
    return subprocess.run(["spread", *words], capture_output=True, text=True)


if __name__ == "__main__":
    follow(Path(sys.argv[1]), installed_command)
