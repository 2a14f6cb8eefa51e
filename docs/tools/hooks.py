"""What MkDocs needs to build the site from pages that also read as plain Markdown."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
_OUTSIDE = re.compile(r"\]\(\.\./((?:examples|d2d_gym)/[^)]+)\)")


def on_files(files: Files, config: Any) -> Files:
    """The files of the repository that pages link to come along, as text."""
    pages = "".join(page.content_string for page in files.documentation_pages())
    for name in sorted(set(_OUTSIDE.findall(pages))):
        files.append(File.generated(config, f"{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Formulas become MathML, which browsers draw with no script."""
    markdown = _OUTSIDE.sub(r"](\1.txt)", markdown)
    return re.sub(r"(?ms)^```math\n(.*?)\n```$", lambda found: convert(found[1], display="block"), markdown)
