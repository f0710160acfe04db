"""The manual's examples work, and its generated pages are current."""

import re
import runpy
import subprocess
import sys

import pytest
from support import ROOT

import cmpc

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.name}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
        )
    ]


@pytest.mark.parametrize("text", blocks("cmp"))
def test_a_model_in_the_manual(text):
    model = cmpc.loads(text)
    assert model.check() == []
    assert model.simulate(backend="numpy").warnings == []


@pytest.mark.parametrize("code", blocks("python"))
def test_a_script_in_the_manual(code, tmp_path):
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts" / "regenerate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/regenerate.py"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
