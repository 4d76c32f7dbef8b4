import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/formulas.md"])
def test_examples_run_and_print_what_the_page_shows(page, capsys):
    text, scope = (ROOT / page).read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, scope)
    assert scope["fit"].selected
    assert capsys.readouterr().out in text


def test_the_demo_prints_a_summary(capsys):
    runpy.run_path(str(ROOT / "examples/first.py"))
    assert "s(lstat)" in capsys.readouterr().out


def test_the_data_sets_load_from_a_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    code = "from pyspam import datasets as d\n"
    code += "print(d.__file__, d.load_boston().shape, d.load_spambase().shape)"
    shown = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert shown.strip() == f"{tmp_path.resolve() / 'pyspam' / 'datasets.py'} (506, 14) (4601, 58)"
