"""Each tutorial's code runs as printed, and its prose is true of what the code made."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from worlds import assert_mean

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run a tutorial's blocks in order, in an empty folder. Gives the names that they define."""
    monkeypatch.chdir(tmp_path)

    def run(number):
        (path,) = TUTORIALS.glob(f"{number}-*.md")
        names = {"__name__": "tutorial"}
        for block in re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.S | re.M):
            exec(compile(block, path.name, "exec"), names)
        assert isinstance(names["figure"], Figure)
        return names

    return run


def test_a_first_run(follow):
    made = follow(1)
    capped, uncapped = (made[name].table.loc[1] for name in ("capped", "uncapped"))
    assert "<table" in made["results"]._repr_html_() and Path("loss.png").exists()
    assert_mean(made["losses"], capped["expected_loss"])
    assert 1 < uncapped["expected_loss"] / capped["expected_loss"] < 1.1
    assert capped["tvar"] < 12_500 < uncapped["tvar"]


def test_your_own_agents(follow):
    made = follow(2)
    assert made["kept"].mean() > 4 * made["kept"].sem()
    listening, stock = made["listening"].table, made["stock"].table
    assert listening["cap_hit_rate_high"][8] < listening["cap_hit_rate_low"][4]
    assert listening["cap_hit_rate_high"][4] < listening["cap_hit_rate_low"][1]
    assert listening["loss_ratio_low"][8] > stock["loss_ratio_high"][8]


def test_a_counterfactual(follow):
    made = follow(3)
    effects = made["comparison"].table.droplevel("variation")
    assert effects["high"]["expected_loss"] < 0 and effects["high"]["subscribers"] < 0
    paired, unpaired = made["paired"], made["unpaired"]
    assert_mean(paired - unpaired, 0)
    assert np.log(unpaired.sem() / paired.sem()) > 4 / np.sqrt(len(paired) - 1)  # four errors of that logarithm
    tight, loose = made["choices"].table.xs("expected_loss", level="measure").itertuples()
    assert tight.high < loose.low < loose.high < 0
