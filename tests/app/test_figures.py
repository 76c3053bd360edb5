import numpy as np
import pytest
from worlds import BEHAVIOR, living, plain

import quotasim as qs
from quotasim.app import figures
from quotasim.app.lessons import LESSONS
from quotasim.app.outlook import outlook_of
from quotasim.app.people_views import usage_by_day
from quotasim.app.session import Session
from quotasim.scenario.files import shipped


def lines_of(view, session):
    return {line.get_label(): line for axes in figures.slide(view, session).axes for line in axes.lines}


def assert_all_views_draw(session):
    for view in figures.VIEWS:
        image, caption = figures.panel(view, session)
        assert image.startswith(b"\x89PNG") and "nan" not in caption.split(), view


def test_paths_end_at_what_each_subscriber_was_served():
    session = Session(living(subscribers=100))
    usage = session.live.panel.query("tier == 'pro'")["usage"]
    ends = [line.get_ydata()[-1] for line in figures.slide("paths", session).axes[0].lines]
    assert len(ends) > 5 and all(np.isclose(usage, end, atol=1e-4).any() for end in ends)
    assert usage_by_day(session.live).sum(axis=1) == pytest.approx(session.live.panel["usage"].to_numpy(), abs=1e-4)


def test_the_heat_map_is_the_subscribers_own_g():
    session = Session(plain({"segment.behavior": BEHAVIOR}, subscribers=5))
    shown = figures.slide("g", session).axes[0].images[0].get_array()
    (person, *_) = session.live.market.agents_by_type[qs.Subscriber]
    for used, time in ((10, 95), (80, 20), (50, 50)):
        own = person.intensity(7 - 7 * (time + 0.5) / 100, (used + 0.5) / 100)
        assert shown[used, time] == pytest.approx(own, rel=0.02)  # the kernel reads a coarser table


def test_the_distribution_follows_the_controls_at_once():
    session = Session(plain()).moved("cap", 20)
    (entry,) = qs.exact(plain({"tier.cap": 20})).summary["periods"]
    marks = {label.split()[0]: line.get_xdata()[0] for label, line in lines_of("distribution", session).items()}
    assert (marks["VaR"], marks["TVaR"]) == (entry["var"], entry["tvar"])
    assert "Twin" in marks


def test_a_simulated_outlook_gives_its_intervals():
    session = Session(plain({"segment.behavior": BEHAVIOR}, subscribers=20))
    assert outlook_of(session.terms).replications == 400
    assert "400 replications, with 95% intervals" in figures.panel("distribution", session)[1]


def test_every_view_draws_an_emptied_market_with_awkward_names():
    name = "_$\\bad{$ <b>.x"
    segment = plain({"segment.churn.base_hazard": 100}).segments["all"].model_dump(exclude_none=True)
    session = Session(qs.load({"subscribers": 3, "tiers": {name: {"premium": 0}}, "segments": {name: segment}}))
    session.moved("cap", 20).moved("rationing", 0).strike(5.0)
    assert session.live.periods["subscribers"].tolist() == [3, 0]
    assert_all_views_draw(session)


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped())
def test_every_shipped_scenario_plays_and_draws(name):
    session = Session(qs.load(name))
    for _ in range(8):
        session.step()
    session.strike(1.5)
    assert session.period == 10
    assert_all_views_draw(session)


@pytest.mark.slow
@pytest.mark.parametrize("end", [0, -1])
@pytest.mark.parametrize("lesson", LESSONS)
def test_every_view_draws_with_all_controls_at_one_end(lesson, end):
    session = Session(LESSONS[lesson].preset)
    for name, control in session.controls.items():
        session = session.moved(name, list(control.options)[end])
    for _ in range(8):
        session.step()
    session.strike(5.0)
    assert_all_views_draw(session)
