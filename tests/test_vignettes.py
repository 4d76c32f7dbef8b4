import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BUILDER = ROOT / "vignettes/build.py"
TOOLS = runpy.run_path(str(BUILDER))
each_vignette = pytest.mark.parametrize("script", TOOLS["scripts"](), ids=lambda path: path.stem)


def build(*args):
    env = {**os.environ, "PYSPAM_SMALL": "1", "PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, BUILDER, *args], env=env, capture_output=True, text=True)


def check_page(script, folder):
    page = (folder / f"{script.stem}.md").read_text(encoding="utf-8")
    for cell in TOOLS["read_cells"](script)[1:]:
        assert cell.text.strip() in page, f"Run: python vignettes/build.py {script.stem}"
    for figure in re.findall(r"\]\((figures/.*?)\)", page):
        assert (folder / figure).read_bytes().startswith(b"\x89PNG")
    return page


@each_vignette
def test_a_vignette_runs_at_a_small_size(script, tmp_path):
    done = build(script.stem, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "```text" in check_page(script, tmp_path)


@each_vignette
def test_the_committed_page_shows_the_present_script(script):
    assert str(ROOT) not in check_page(script, script.parent)


def test_a_page_holds_prose_code_output_warnings_and_figures(tmp_path):
    script = tmp_path / "toy.py"
    script.write_text(
        '"""Hidden."""\n# %% [markdown]\n# # Title\n#\n# Words.\n\n# %%\nimport warnings\n'
        "import matplotlib.pyplot as plt\nx = 6\n# %%\nprint(x * 7)\nwarnings.warn('Careful')\n"
        "plt.figure('A line')\nplt.plot([1, 2])\nplt.show()\n"
    )
    stale = tmp_path / "figures/toy-2.png"
    stale.parent.mkdir()
    stale.touch()
    assert build(script, "--out", tmp_path).returncode == 0
    page = check_page(script, tmp_path)
    assert "\n# Title\n\nWords.\n" in page and "Hidden" not in page
    assert page.endswith("```text\n42\nUserWarning: Careful\n```\n\n![A line](figures/toy-1.png)\n")
    assert not stale.exists()


def test_a_failing_script_names_its_line_and_writes_nothing(tmp_path):
    script = tmp_path / "toy.py"
    script.write_text("# %%\nx = 0\n\n# %%\n1 / x\n")
    done = build(script, "--out", tmp_path)
    assert done.returncode and 'toy.py", line 5' in done.stderr
    assert list(tmp_path.iterdir()) == [script]


def test_a_small_run_cannot_replace_the_committed_pages():
    assert "Give --out" in build("absent").stderr
