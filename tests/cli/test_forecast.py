import json

import pytest
from click.testing import CliRunner

from monitord.cli import main
from tests.daemon import OIL, START, calm


@pytest.fixture
def forecast(tmp_path):
    (tmp_path / "config.toml").write_text(OIL.replace("85", "63"))

    def run(series, *flags):
        rows = [
            f"{asset},{START + 60 * n},{value}\n"
            for asset, values in series.items()
            for n, value in enumerate(values)
        ]
        (tmp_path / "readings.csv").write_text("asset,time,oil\n" + "".join(rows))
        files = [str(tmp_path / name) for name in ("config.toml", "readings.csv")]
        return CliRunner().invoke(main, ["forecast", "--config", *files, *flags])

    return run


def records(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_one_record_a_series_in_the_documented_form(forecast):
    young, old = records(forecast({"old": [*calm(500), 61], "young": [60, 61]}, "--json"))
    assert (young["state"], young["failsafe"], young["residual_life"]) == ("learning", [], None)
    assert young["needs"] > 0
    assert (old["time"], old["value"], old["readings"]) == (START + 30_000, 61, 501)
    assert old["failsafe"][0].keys() == {"horizon", "probability", "low", "high", "expected"}
    assert old["residual_life"].keys() == {"mean", "p05", "p50", "p95"}


def test_nothing_later_in_the_file_changes_an_earlier_forecast(forecast):
    values = calm(650)
    short = records(forecast({"a": values[:500]}, "--json", "--every", "100"))
    long = records(forecast({"a": values, "b": calm(700, 1)}, "--json", "--every", "100"))
    own = [record for record in long if record["asset"] == "a"]
    assert [record["readings"] for record in own] == [100, 200, 300, 400, 500, 600, 650]
    assert own[:5] == short


def test_the_table_is_for_people_and_skipped_cells_are_told(forecast):
    result = forecast({"[bold]a": [*calm(500), "n/a", 64]})
    assert "[bold]a/oil" in result.stdout
    assert "breached" in result.stdout
    assert "line 502" in result.stderr


def test_a_hold_is_judged_along_the_way(forecast, tmp_path):
    (tmp_path / "config.toml").write_text(OIL.replace("85", "62") + 'hold = "3m"')
    (record,) = records(forecast({"a": calm(300) + [61.5, 61.8] * 5}, "--json"))
    assert record["alert"] == "critical"


def test_errors_have_their_own_exit_codes(forecast, tmp_path):
    assert forecast({}).exit_code == 65
    (tmp_path / "config.toml").unlink()
    result = forecast({"a": [1]})
    assert (result.exit_code, "No such file" in result.stderr) == (78, True)
