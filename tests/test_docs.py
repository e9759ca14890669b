"""The docs' examples. A page's blocks run in order, in an empty folder.

`python` and `console` blocks are run, and a block with ``title="name"`` is saved as that file.
"""

import json
import re
import shlex
from pathlib import Path

import pytest

from ensemble_inv import api
from tests.commands import call

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "workflows/README.md"])
BLOCK = re.compile(r'(?ms)^```(\w*)(?: title="(.*?)")?\n(.*?)^```')
RUNNABLE = [page for page in PAGES if re.search("```(python|console)\n", page.read_text("utf-8"))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
@pytest.mark.system
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    if page.stem == "modflow":
        request.getfixturevalue("mf6")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "docs"}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "console":
            for line in re.findall(r"(?m)^\$ (.*)", text):
                program, *arguments = shlex.split(line, comments=True)
                assert program == "ensemble-inv", "a block of other commands is marked sh"
                ended = call(*arguments)
                assert ended.exit_code == 0, f"{line}\n{ended.output}{ended.exception!r}"


@pytest.mark.system
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(api, "_write_report", lambda folder: None)  # a third of the time
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "docs"}
    for cell in json.loads((ROOT / "docs/notebook.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["result"].misfit.median() < names["prior"].misfit.median() / 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
