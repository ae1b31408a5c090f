# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The manual's links lead somewhere, and the log messages that it quotes are real."""

import collections
import re

from harness.paths import ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]

C_STRING = r'"(?:[^"\\\n]|\\.)*"'
# Comments and character constants are matched only so that a quote in them starts no string.
C_TOKEN = re.compile(rf"/\*.*?\*/|'(?:[^'\\]|\\.)+'|((?:{C_STRING}\s*)+)", re.S)


def prose(page):
    """Return a page without its blocks of code, where # and [] mean something else."""
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """Yield the name that GitHub gives each heading."""
    seen = collections.Counter()
    for heading in re.findall(r"^#+ +(.*)", prose(page), re.M):
        text = re.sub(r"\]\([^)]*\)", "", heading).strip().lower()
        name = re.sub(r"[^\w -]", "", text).replace(" ", "-")
        yield f"{name}-{seen[name]}" if seen[name] else name
        seen[name] += 1


def links(page):
    """Yield each relative link as it is written, with the file and the anchor that it names."""
    for link in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose(page))):
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def test_every_link_resolves():
    def resolves(target, anchor):
        return (target.is_relative_to(ROOT) and target.exists()
                and (not anchor or target in PAGES and anchor in anchors(target)))

    broken = [f"{page.relative_to(ROOT)}: {link}" for page in PAGES
              for link, target, anchor in links(page) if not resolves(target, anchor)]
    assert not broken, "\n".join(broken)


def test_every_page_is_reachable_from_the_readme():
    reached = [README]
    for page in reached:
        reached += {target for _, target, _ in links(page) if target in PAGES} - set(reached)
    assert [page.name for page in PAGES if page not in reached] == []


def c_strings(path):
    """Yield a file's strings, joined as the compiler would, with the file's own macros put in."""
    source = path.read_text()
    for name, value in re.findall(rf"^#define (\w+) ({C_STRING})$", source, re.M):
        source = value.join(re.split(rf"\b{name}\b", source))
    for run in filter(None, C_TOKEN.findall(source)):
        yield "".join(string[1:-1] for string in re.findall(C_STRING, run))


def quoted_messages():
    """Yield what stands in the first column of the tables under "By log message"."""
    _, section = prose(ROOT / "docs/troubleshooting.md").split("\n## By log message\n")
    for cell in re.findall(r"^\| (?!Message \|)([^|]*)", section, re.M):
        messages = re.findall(r"`([^`]+)`", cell)
        assert messages, f"'{cell}' quotes no message"
        yield from messages


def test_every_quoted_log_message_is_in_the_source():
    """A quote is the start of a message, after the port's name. "…" stands for a conversion."""
    strings = [string for folder in ("lib", "drivers", "app")
               for path in (ROOT / folder).rglob("*.[ch]") for string in c_strings(path)]

    def is_logged(message):
        pattern = re.compile("(%s: )?" + r"%\w+".join(map(re.escape, message.split("…"))))
        return any(map(pattern.match, strings))

    messages = list(quoted_messages())
    assert messages
    assert [message for message in messages if not is_logged(message)] == []
