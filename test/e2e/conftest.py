# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Fixtures, selection and reporting for all end-to-end tests."""

from fnmatch import fnmatch
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import Lab, Namespace, reserve_hugepages  # noqa: E402

PARTS = Path(__file__).parent / "parts"


def pytest_addoption(parser):
    parser.addoption("--part", choices=[path.stem for path in PARTS.glob("*.txt")],
                     help="run only the tests that test/e2e/parts/PART.txt names")


def pytest_collection_modifyitems(config, items):
    """Each line of a part is a pattern for FILE or FILE::TEST. After "!" it takes tests out again.

    A pattern that matches nothing is an error, so that no renaming empties a part unnoticed.
    """
    if not (part := config.getoption("part")):
        return
    chosen = set()
    for line in (PARTS / f"{part}.txt").read_text().splitlines():
        if not line or line.startswith("#"):
            continue
        pattern = line.removeprefix("!")
        matches = {item for item in items if fnmatch(item.path.name, pattern)
                   or fnmatch(f"{item.path.name}::{item.name}", pattern)}
        if not matches:
            raise pytest.UsageError(f"{line} in parts/{part}.txt matches no test")
        chosen = chosen - matches if line.startswith("!") else chosen | matches
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = [item for item in items if item in chosen]


@pytest.fixture
def lab():
    with Lab() as opened:
        yield opened


@pytest.fixture(scope="class")
def class_lab():
    with Lab() as opened:
        yield opened


@pytest.fixture(scope="module")
def module_lab():
    with Lab() as opened:
        yield opened


@pytest.fixture
def hugepages(lab):
    """512 MiB of free hugepages, given back after the lab's processes have ended."""
    lab.enter_context(reserve_hugepages(256))


@pytest.fixture
def netns(lab):
    return Namespace(lab)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    """Add the end of every process's log to a failure."""
    report = (yield).get_result()
    if report.failed:
        for opened in Lab.open_labs:
            # The first few are the back end and the guests; many that follow are short-lived.
            for process in opened.processes[:6] + opened.processes[6:][-8:]:
                report.sections.append((process.log_path.name, process.report()))
