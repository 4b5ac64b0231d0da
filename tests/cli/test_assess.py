import json
import math
from pathlib import Path

import pytest
from click.testing import CliRunner

from monitord.cli import main

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
PLANNING = EXAMPLES / "planning.toml"
PLANT = """
[[parameter]]
name = "heat"
topic = "plant/{asset}"
upper = 85
step = "1h"
horizons = ["12h"]

[[element]]
name = "[bold]mains"
mtbf = "2000h"

[[system]]
name = "supply"
parts = ["[bold]mains"]

[[system]]
name = "substation"
parts = ["supply", "t1/heat"]
horizons = ["2d"]
"""


@pytest.fixture
def plant(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(PLANT)
    return path


def run(path, *arguments, code=0):
    result = CliRunner().invoke(main, ["assess", "--config", str(path), *arguments])
    assert result.exit_code == code, result.output
    return result.output


def figures(path, *arguments, code=0):
    return json.loads(run(path, "--json", *arguments, code=code))


def probabilities(report):
    return [entry["probability"] for system in report["systems"] for entry in system["failsafe"]]


def test_published_workers():
    report = figures(EXAMPLES / "workers.toml")
    assert [round(p, 2) for p in probabilities(report)[:2]] == [0.80, 0.15]
    assert round(report["plans"][0]["answers"][0]["value"] / 3600, -1) == 850


def test_published_operator():
    found = zip(probabilities(figures(EXAMPLES / "operator.toml")), (5, 2, 3, 4), strict=True)
    assert [round(1 - p, digits) for p, digits in found] == [0.00076, 0.07, 0.565, 0.9998]


def test_published_barriers():
    five, ten = probabilities(figures(EXAMPLES / "barriers.toml"))
    assert (round(five, 2), round(ten, 5)) == (0.98, 0.99997)


def test_the_planning_example():
    text = run(PLANNING)
    assert "As configured: not met" in text
    assert "Cheapest that meets the requirement within the budget: more batteries" in text
    assert "Most reliable within the budget: batteries and sensor" in text
    assert "no value meets it" in text


def test_a_printed_answer_meets_the_requirement(tmp_path):
    (line,) = (line for line in run(PLANNING).splitlines() if "smallest reserve" in line)
    changed = tmp_path / "changed.toml"
    changed.write_text(
        PLANNING.read_text().replace('reserve = "4h"', f'reserve = "{line.split()[-1]}"')
    )
    assert 0.95 <= probabilities(figures(changed))[-1] < 0.9501


def test_it_says_so_when_no_option_will_do():
    arguments = ("--require", "0.97", "--budget", "3000")
    assert "No option within the budget reaches 0.97" in run(PLANNING, *arguments, code=1)
    (plan,) = figures(PLANNING, *arguments, code=1)["plans"]
    assert (plan["cheapest"], plan["most_reliable"]) == (None, "more batteries")


def test_a_file_of_elements_alone(tmp_path):
    path = tmp_path / "mains.toml"
    path.write_text(
        '[[element]]\nname = "m"\nmtbf = 100\nrepair = {mean = 2, max = 8}\nreserve = 1'
    )
    report = figures(path)
    assert report["systems"] == []
    assert report["elements"][0]["availability"] == pytest.approx(
        {"low": 100.25 / 102, "high": 101 / 102}
    )
    assert "0.143 to 1" in run(path)
    assert "needs a [[system]]" in run(path, "--require", "0.9", code=2)


def test_without_a_store_a_live_part_is_unknown_and_nothing_is_written(plant):
    (system,) = figures(plant)["systems"]
    high = pytest.approx(math.exp(-48 / 2000))
    assert system["failsafe"] == [{"horizon": 172800, "probability": None, "low": 0, "high": high}]
    text = run(plant)
    assert "No forecast for t1/heat" in text
    assert "[bold]mains" in text
    assert list(plant.parent.iterdir()) == [plant]


def test_an_inner_system_at_another_horizon(plant):
    report = figures(plant, "--system", "supply", "--horizon", "2000h")
    assert probabilities(report) == [pytest.approx(math.exp(-1))]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--system", "nothing"], "there is no system 'nothing'"),
        (["--system", "supply"], "add --horizon"),
        (["--horizon", "soon"], "expected a duration"),
        (["--horizon", "0h"], "above zero"),
        (["--require", "99"], "not in the range"),
        (["--require", "nan"], "finite"),
        (["--budget", "5"], "[[system.option]]"),
    ],
)
def test_wrong_arguments(plant, arguments, message):
    assert message in run(plant, *arguments, code=2)


def test_the_report_is_one_file_with_the_curve_the_ranking_and_the_plan(tmp_path):
    report, example = (
        tmp_path / "report.html",
        Path(__file__).parents[2] / "docs/examples/planning.toml",
    )
    result = CliRunner().invoke(main, ["assess", "--config", str(example), "--html", str(report)])
    assert result.exit_code == 0, result.output
    page = report.read_text()
    for part in (
        '<path class="readings" d="M0.0,',
        "Share of the risk",
        "Cheapest",
        "Availability",
    ):
        assert part in page
    assert "src=" not in page
    assert "http" not in page
