import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spread
from spread import ModelError

# California sea otters: Lubina & Levin (1988).
OTTERS = pd.DataFrame(
    {
        "year": [1938, 1947, 1950, 1955, 1957, 1959, 1963, 1966, 1969, 1972],
        "north_km": [11, 19, 21, 24, 35, 41, 46, 46, 52, 52],
        "south_km": [21, 44, 57, 73, 79, 85, 95, 101, 114, 129],
    }
)


def test_sea_otters(command, tmp_path):
    OTTERS.to_csv("otters.csv", index=False)
    assert command("observed-speed", "otters.csv", "--out", "o.nc", "--plot", "o.png", "--level", 0.9).returncode == 0
    result, line = spread.open_result("o.nc"), stats.linregress(OTTERS["year"], OTTERS["north_km"])
    np.testing.assert_allclose(result.speed, [1.3733, 3.0880], atol=5e-5)
    assert result.speed_high[0] == pytest.approx(line.slope + stats.t.ppf(0.95, 8) * line.stderr)
    assert result.speed.units == "km/year" and (tmp_path / "o.png").exists()


def test_each_interval_covers_the_truth_under_its_own_kind_of_error():
    years, noise = OTTERS["year"].to_numpy(), np.random.default_rng(0).normal(size=(10, 300))
    walk = np.cumsum(noise * np.sqrt(np.diff(years, prepend=1937))[:, None], axis=0)
    for errors, name in ((noise, "speed"), (walk, "stepwise")):
        result = spread.observed_speed(pd.DataFrame(2 * years[:, None] + errors).assign(year=years), level=0.8)
        assert ((result[f"{name}_low"] < 2) & (result[f"{name}_high"] > 2)).mean() == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize(("header", "area", "units"), [("area (km2)", 1, "km/year"), ("infested_ha", 1e-4, "m/year")])
def test_an_area_spreads_at_the_speed_of_its_radius(header, area, units):
    result = spread.observed_speed({"year": np.arange(5), header: area * np.pi * (1 + 3 * np.arange(5)) ** 2})
    assert (result.speed.item(), result.speed.units) == (pytest.approx(3), units)


@pytest.mark.parametrize("dates", [["2020-01-01", "2020-04-10", "2020-07-19"], [43831, 43931, 44031]])
def test_dates_and_a_spreadsheets_day_numbers_give_a_speed_a_year(dates):
    assert spread.observed_speed({"Date": dates, "edge": [0, 1, 2]}).speed == pytest.approx(3.6525)


def test_a_dollar_sign_in_a_label_does_not_break_the_figure(tmp_path):
    figure = spread.plot(spread.observed_speed({"year": [1, 2, 3], "$\\a^$": [1, 2, 4]}), tmp_path / "f.png")
    assert figure.axes[0].get_legend().get_texts()[0].get_text().startswith("$\\a^$: 1.5")


def test_gaps_and_bends_are_reported():
    result = spread.observed_speed({"t": range(8), "edge": [0, 1, 4, np.nan, 16, 25, 36, 50]})
    assert "1 record(s)" in result.notes and "not straight" in result.notes


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"year": [1, 2, 2], "edge": [1, 2, 3]}, "3 times or more"),
        ({"a": [1, 2, 3], "b": [1, 2, 3]}, "which column is the time"),
        ({"year": [1, 2, 3], "a_km": [1, 2, 3], "b_m": [1, 2, 3]}, "different units"),
        ({"year": [1, 2, 3], "area": [1, -2, 3]}, "record 2.*negative"),
    ],
)
def test_faults_are_named(table, message):
    with pytest.raises(ModelError, match=message):
        spread.observed_speed(table)


@pytest.mark.parametrize("speed", [0, 3])
def test_an_edge_with_no_scatter_has_an_interval_of_no_width(speed):
    result = spread.observed_speed({"year": [1, 2, 3, 4], "edge_km": 5 + speed * np.arange(4)})
    np.testing.assert_allclose([result.speed_low, result.speed, result.speed_high], speed, atol=1e-12)
