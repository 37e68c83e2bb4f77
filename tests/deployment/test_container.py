"""The container's files agree with each other and with the project. Nothing here builds or runs an image."""

import json
import re
import tomllib
from pathlib import Path

import yaml

from support.processes import hemicell

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def test_the_build_gets_all_that_it_installs_and_nothing_else():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    needed = {*project["tool"]["setuptools"]["package-dir"].values(), project["project"]["readme"]}
    let_in = {rule[1:] for rule in rules if rule.startswith("!")}
    assert rules[0] == "*" and let_in == needed | {"pyproject.toml", "constraints.txt"}
    extras = re.search(r'"\.\[(.*)\]"', DOCKERFILE)[1].split(",")
    assert "postgres" in extras and set(extras) <= project["project"]["optional-dependencies"].keys()


def test_the_command_exists_and_its_files_are_mounted_and_described():
    command = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    assert hemicell(*command, "--help").returncode == 0
    compose = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
    cell, page = compose["services"]["cell-1"], (ROOT / "docs/deployment.md").read_text()
    assert (ROOT / "deploy" / cell["build"]["context"] / cell["build"]["dockerfile"]).is_file()
    assert cell["volumes"][0].split(":")[1] + "/cell.toml" in command
    used = {name for service in compose["services"].values() for name in service.get("secrets", ())}
    assert used == compose["secrets"].keys()
    assert all(f"`{secret['file'].removeprefix('site/')}`" in page for secret in compose["secrets"].values())
