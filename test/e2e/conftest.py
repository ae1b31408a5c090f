# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Fixtures and reporting for all end-to-end tests."""

import pytest

pytest.register_assert_rewrite("harness")

from harness import Lab, Namespace, reserve_hugepages  # noqa: E402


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
