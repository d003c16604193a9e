"""The code keeps to what ARCHITECTURE.md says each folder may touch."""

import re

from conftest import ROOT

SOURCES = [
    path
    for folder in ("src", "cli", "python/native")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".h", ".cpp")
]


def test_a_folder_includes_only_those_above_it():
    folders = re.findall(r"^\| `src/(\w+)`", (ROOT / "ARCHITECTURE.md").read_text(), re.MULTILINE)
    assert set(folders) == {path.name for path in (ROOT / "src").iterdir() if path.is_dir()}
    for path in SOURCES:
        if path.parent.parent.name == "src":
            allowed = {"vecmend", *folders[: folders.index(path.parent.name) + 1]}
            assert set(re.findall(r'#include "(\w+)/', path.read_text())) <= allowed, path


def test_only_the_platform_layer_includes_the_systems_headers():
    system = re.compile(r"#include <(sys/\w+\.h|csignal|(unistd|fcntl|pthread|sched|signal)\.h)>")
    users = {path.parent.name for path in SOURCES if system.search(path.read_text())}
    assert users == {"platform"}
