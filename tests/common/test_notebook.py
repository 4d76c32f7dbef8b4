"""Figures, the summary and the progress bar in a notebook that a fresh kernel executes."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

CELLS = {
    "fit": """
import pyspam
boston = pyspam.datasets.load_boston()
fit = pyspam.spam("medv ~ s(rm) + s(lstat)", boston)
""",
    "first figure": "fit.plot();",
    "path": "fit.plot_path();",
    "criterion": "fit.plot_criterion();",
    "diagnostics": "fit.plot_diagnostics();",
    "own figure": """
from matplotlib import pyplot as plt
plt.plot([1, 2]);
""",
    "style": "print(plt.rcParams['axes.spines.top'], plt.rcParams['font.size'])",
    "summary": "fit.summary()",
    "extended path": """
from pyspam._common import progress
progress._REDRAW = 0.0
exact = boston.assign(medv=boston.rm + 1e-3 * boston.lstat)
pyspam.spam("medv ~ s(rm) + s(lstat)", exact, select="cv", progress=True);
""",
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """What each cell shows, by the cell's name."""
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS.values()]
    notebook = nbformat.v4.new_notebook(cells=cells)
    environment = os.environ | {"IPYTHONDIR": str(tmp_path_factory.mktemp("ipython"))}
    environment.pop("MPLBACKEND", None)
    client = NotebookClient(notebook, kernel_name="python3", timeout=None)
    client.execute(cwd=Path(__file__).parents[2], env=environment)
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


@pytest.mark.parametrize("cell", ["first figure", "path", "criterion", "diagnostics", "own figure"])
def test_every_figure_is_shown_once(outputs, cell):
    figures = [output for output in outputs[cell] if "image/png" in output.get("data", {})]
    assert len(figures) == 1


def test_the_users_style_is_left_alone(outputs):
    assert outputs["style"][0].text.split() == ["True", "10.0"]


def test_the_summary_is_shown_as_html(outputs):
    (output,) = outputs["summary"]
    assert re.search(r"<table.*s\(lstat\).*</table>", output.data["text/html"], re.DOTALL)


def test_the_bar_only_moves_forward_and_is_wiped(outputs):
    text = "".join(output.text for output in outputs["extended path"])
    percents = [int(number) for number in re.findall(r"(\d+)%", text)]
    assert len(set(percents)) > 10
    assert percents == sorted(percents)
    assert text.endswith(" \r")
