"""The command and the package on other people's machines."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from spread._errors import EXTRAS

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_output_redirected_under_a_windows_code_page_keeps_its_meaning(tmp_path):
    matrix = tmp_path / "m.csv"
    matrix.write_text(",œuf,λ\nœuf,0,4\nλ,0.25,0\n", encoding="utf-8")
    script = (
        "import sys\nfrom spread._cli.main import main\n"
        "for more in ([], ['--json'], ['--disperses', 'ρ->*', '--kernel', 'laplace:1']):\n"
        "    sys.argv[2:] = [sys.argv[2], *more]\n"
        "    try: main()\n"
        "    except SystemExit as stop: print('exit', stop.code)"
    )
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run([sys.executable, "-c", script, "speed", matrix], capture_output=True, env=variables, cwd=ROOT)
    table, as_json, refusal = run.stdout.decode("cp1252").split("exit 0")
    assert "œuf" in table and r"\u03bb" in table
    assert "λ" in json.dumps(json.loads(as_json), ensure_ascii=False)
    assert refusal.strip() == "exit 2" and b"Traceback" not in run.stderr


def test_the_constraints_pin_every_dependency_within_its_bounds():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    extras = (text for extra in ("dev", "bench", *EXTRAS) for text in PROJECT["optional-dependencies"][extra])
    for needed in map(Requirement, [*PROJECT["dependencies"], *extras]):
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == canonicalize_name(needed.name)]
        assert needed.name == PROJECT["name"] or (versions and all(map(needed.specifier.contains, versions))), needed
