"""Every Python example in the README and the manual runs, a page's blocks as one script."""

import re
import textwrap

import pytest
from scripts import ROOT, run_script

import gista

BLOCK = re.compile(r"^( *)```(?:python|py)\b[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def script_of(markdown):
    """Blank out the prose, so that a traceback's line numbers are the page's."""
    script = ""
    for block in BLOCK.finditer(markdown):
        script += "\n" * (markdown.count("\n", 0, block.start(2)) - script.count("\n"))
        script += textwrap.dedent(block[2])
    return script


def test_python_blocks_are_found_at_their_line_numbers():
    page = (
        "```python\na = 1\n```\n```sh\nls\n```\n- item\n\n    ```py title='x'\n    b = 2\n    ```\n"
    )
    assert script_of(page) == "\na = 1\n" + 7 * "\n" + "b = 2\n"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_on_the_page_run(page, tmp_path):
    source = script_of(page.read_text("utf-8"))
    script = tmp_path / f"{page.stem}_page.py"
    script.write_text(source, "utf-8")
    run_script(script, tmp_path)


def test_api_page_covers_every_public_name():
    documented = re.findall(r"gista\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert {name for name in dir(gista) if not name.startswith("_")} <= set(documented)
