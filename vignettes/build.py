"""Run vignette scripts, and write each as a page of its prose, code, output and figures.

NAME.py is plain Python in cells that start with `# %%` or `# %% [markdown]`. It becomes NAME.md
and figures/NAME-1.png, ... A cell shows what it prints or warns, and the figures it leaves open;
a figure's label (`plt.figure("...")`, `plt.subplots(num="...")`) or title is its alternative text.
With PYSPAM_SMALL=1 in the environment, a script runs at a small size.
"""

import argparse
import contextlib
import io
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
_MARKER = re.compile(r"# %%(?:\s|$)")
_DPI = 90
_COLOURS = 128


class Cell(NamedTuple):
    """Prose or code, and the number of the script's lines before it."""

    is_prose: bool
    text: str
    offset: int


def scripts() -> list[Path]:
    """Return every vignette."""
    return [path for path in sorted(HERE.glob("[!_]*.py")) if path.name != "build.py"]


def read_cells(script: Path) -> list[Cell]:
    """Return the cells. The first is whatever precedes the markers, which is run but not shown."""
    lines = script.read_text(encoding="utf-8").splitlines()
    marks = [k for k, line in enumerate(lines) if _MARKER.match(line)]
    if not marks:
        raise SystemExit(f"{script.name} has no cells. Start each with '# %%'.")
    cells = [Cell(False, "\n".join(lines[: marks[0]]), 0)]
    for mark, end in zip(marks, [*marks[1:], len(lines)], strict=True):
        is_prose, body = "[markdown]" in lines[mark], lines[mark + 1 : end]
        if is_prose:
            if any(line.strip() and not line.startswith("#") for line in body):
                raise SystemExit(f"{script.name}:{mark + 1}: code in prose. Put '# %%' before it.")
            body = [re.sub(r"^# ?", "", line) for line in body]
        cells.append(Cell(is_prose, "\n".join(body), mark + 1))
    return cells


def _fenced(language: str, text: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    lines = "\n".join(line.rstrip() for line in text.splitlines()).strip("\n")
    return f"{fence}{language}\n{lines}\n{fence}"


def _run(cell: Cell, script: Path, scope: dict[str, Any]) -> str:
    """Run a cell, and return what it printed or warned."""
    code = compile("\n" * cell.offset + cell.text, script, "exec")  # keeps the line numbers
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, scope)
    return printed.getvalue()


def _png(figure: Any) -> bytes:
    """Return the figure with a palette, which takes a third of the space."""
    from PIL import Image

    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=_DPI, bbox_inches="tight")
    image = Image.open(full).convert("RGB")
    image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
    return small.getvalue()


def build(script: Path, folder: Path) -> None:
    """Run one script in this process, and write its page once all of it has run."""
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    plt.show = lambda *_, **__: None
    # A warning belongs on the page, but the path of the file that raised it does not.
    warnings.showwarning = lambda message, kind, *_, **__: print(f"{kind.__name__}: {message}")
    sys.argv = [str(script)]
    scope = {"__name__": "__main__", "__file__": str(script)}
    parts = [f"<!-- Built from {script.name} by build.py. Edit the script, not this page. -->"]
    figures: dict[str, bytes] = {}
    header, *cells = read_cells(script)
    _run(header, script, scope)
    for cell in cells:
        if cell.is_prose:
            parts.append(cell.text.strip())
        elif cell.text.strip():
            parts.append(_fenced("python", cell.text))
            if (printed := _run(cell, script, scope)).strip():
                parts.append(_fenced("text", printed))
            for figure in map(plt.figure, plt.get_fignums()):
                name = f"figures/{script.stem}-{len(figures) + 1}.png"
                figures[name] = _png(figure)
                words = figure.get_label() or figure.get_suptitle() or f"Figure {len(figures)}"
                parts.append(f"![{' '.join(words.split())}]({name})")
            plt.close("all")
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for old in (folder / "figures").iterdir():
        if re.fullmatch(rf"{re.escape(script.stem)}-\d+\.png", old.name):
            old.unlink()
    for name, content in figures.items():
        (folder / name).write_bytes(content)
    (folder / f"{script.stem}.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def main() -> None:
    """Build the vignettes that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="a name or a path; default: all")
    parser.add_argument("--out", type=Path, default=HERE, help="the folder for pages and figures")
    args = parser.parse_args()
    if os.environ.get("PYSPAM_SMALL") == "1" and args.out.resolve() == HERE:
        parser.error("PYSPAM_SMALL=1 would replace the full-size pages. Give --out FOLDER.")
    chosen = [Path(name) if name.endswith(".py") else HERE / f"{name}.py" for name in args.names]
    for script in chosen:
        if not script.is_file():
            known = ", ".join(path.stem for path in scripts())
            parser.error(f"There is no vignette {script.stem}. Choose from: {known}.")
    if len(chosen) == 1:
        build(chosen[0].resolve(), args.out)
        print(f"Built {chosen[0].stem}.md")
        return
    for script in chosen or scripts():  # a process each, so that none inherits another's state
        if status := subprocess.call([sys.executable, __file__, script, "--out", args.out]):
            raise SystemExit(status)


if __name__ == "__main__":
    main()
