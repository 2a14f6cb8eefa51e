"""Each tutorial as a notebook. Run `python docs/tools/notebooks.py` after changing one."""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

TUTORIALS = sorted((Path(__file__).parents[1] / "tutorials").glob("*.md"))
_KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}


def notebook_of(page: Path) -> nbformat.NotebookNode:
    """Python and bash blocks become code cells. Other blocks are not for running here, and stay text."""
    text = re.sub(r"\sIt\sis\salso\sa\s\[notebook\]\(.*?\)\.", "", page.read_text(encoding="utf-8"))
    opening, *rest = re.split(r"(?ms)^```(python|bash)\n(.*?)\n```$", text)
    cells = [new_markdown_cell(opening.strip())]
    for language, code, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        cells.append(new_code_cell(f"!{code}" if language == "bash" else code))
        cells += [new_markdown_cell(after.strip())] if after.strip() else []
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return new_notebook(cells=cells, metadata=_KERNEL)


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        nbformat.write(notebook_of(tutorial), tutorial.with_suffix(".ipynb"))
