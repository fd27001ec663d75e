"""The shell examples of the README and the manual, as a newcomer would run them."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from tools import ROOT, SPQ

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.S)
    lines = "".join(blocks).replace("cargo run --release --bin spq --", "spq").splitlines()
    return [line for line in lines if line.startswith(("spq", "ogr"))]


@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path):
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    environment = {**os.environ, "PATH": f"{Path(SPQ).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in commands(page):
        shell = ["bash", "-o", "pipefail", "-c", line]
        done = subprocess.run(shell, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, (line, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
