"""The manual's commands work, and its tables and links agree with the product.

Blocks marked `sh` and `python` are run. Those marked `console` serve, install or take minutes.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from plts.api.app import create_api
from plts.cli.child import child_service, environment_with
from plts.design import Design
from plts.settings import Settings
from tests.support.paths import ROOT
from tests.support.trials import ADMIN_KEY

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INTERPRETERS = {"python": "python", "r": "Rscript"}
# A failed request must fail the script.
STRICT = 'set -euo pipefail; curl() { command curl --fail-with-body --noproxy "*" "$@"; }\n'


def text(page):
    return (ROOT / "docs" / f"{page}.md").read_text()


def commands(markdown, languages="sh|python"):
    blocks = re.findall(rf"```({languages})\n(.*?)```", markdown, re.DOTALL)
    assert blocks
    return [
        code if kind == "sh" else f"{INTERPRETERS[kind]} - <<'CODE'\n{code}CODE\n"
        for kind, code in blocks
    ]


def run(script, directory, **settings):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-xc", STRICT + script],
        cwd=directory,
        env=environment_with({"PATH": path} | settings),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def run_beside_a_service(script, data_dir):
    settings = {"PLTS_DATA_DIR": str(data_dir), "PLTS_ADMIN_KEY": "the-administrator-of-the-manual"}
    with child_service(settings, data_dir.parent / "log") as service:
        service.wait_until_ready()
        whole = "".join(script).replace("http://127.0.0.1:8000", service.url)
        return run(whole, data_dir.parent, **settings)


@pytest.mark.slow
def test_a_newcomer_follows_the_manual(data_dir):
    script = commands((ROOT / "README.md").read_text())
    for page in (
        "api",
        "statisticians",
        "trial-units",
        "operators",
        "people",
        "safety",
        "recovery",
    ):
        script += commands(text(page))
    script += commands(text("files"), "sh")

    output = run_beside_a_service(script, data_dir)

    assert '"participant_id":"007","arm":"' in output
    # The posterior's own warnings are about the design.
    records = output.partition('"purpose"')[0].splitlines()[:-1]
    assert '"warnings"' not in "".join(records), "an example that does not count"
    assert output.count("Trial winter verified: 4 allocations") == 3


@pytest.mark.slow
def test_the_tutorial_goes_from_a_search_to_a_verified_trial(data_dir):
    """The service draws by a fresh secret, so nothing here may depend on the random numbers."""
    page = text("tutorial")

    output = run_beside_a_service(commands(page), data_dir)

    found, replayed = (
        tomllib.loads((data_dir.parent / f"{name}.toml").read_text())
        for name in ("design", "tuned")
    )
    assert replayed["designs"] == {"tuned": found}
    headings = re.findall(r"```text\n( .*)", page)
    assert len(headings) == 2
    for heading in headings:
        assert heading.split() in [line.split() for line in output.splitlines()]
    assert "design tuned: 20 replicates" in output
    assert re.findall(r"^(\w+): \d+ cases, proven: (?:True|False)$", output, re.MULTILINE) == [
        "weaker",
        "stronger",
    ]
    trial, people = re.search(r"Trial (\S+): tuned, design tuned, ([\d,]+) ", output).groups()
    crossed = re.search(r"([\d,]+) participants? crossed over", output)
    allocations = sum(int(n.replace(",", "")) for n in (people, crossed[1] if crossed else "0"))
    assert f"Trial {trial} verified: {allocations:,} allocations" in output


@pytest.mark.slow
def test_a_statistician_follows_the_simulators_pages(tmp_path):
    scenario = re.search(r"```toml\n(.*?)```", text("simulator"), re.DOTALL)[1]
    (tmp_path / "mine.toml").write_text(scenario)

    output = run("".join(commands(text("simulator")) + commands(text("inference"))), tmp_path)

    assert "top_two" in output
    assert "top_two" in (tmp_path / "mine.html").read_text()


@pytest.mark.slow
def test_the_protocol_example_prints_what_its_page_says(service, tmp_path):
    page, settings = (
        text("protocol-example"),
        {"PLTS_URL": service.url, "PLTS_ADMIN_KEY": ADMIN_KEY},
    )
    output = run("".join(commands(page, "sh|python|r")), tmp_path, **settings)
    shown = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert len(shown) == 2
    for lines in shown:
        assert lines in output, output[-600:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r'(?:\]\(|src=")(?!http)([^)#"]*)(?:#([^)]+))?[)"]', page.read_text()
    ):
        found = page.parent / target if target else page
        assert found.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", found.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_design_field_and_route_is_listed():
    paths = create_api(None).openapi()["paths"]
    names = {
        "operators": [f"PLTS_{name.upper()}" for name in Settings.model_fields],
        "statisticians": Design.model_fields,
        "api": [f"{method.upper()} {path}" for path in paths for method in paths[path]],
    }
    for page, expected in names.items():
        assert [name for name in expected if f"`{name}`" not in text(page)] == []
