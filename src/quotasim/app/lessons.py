"""The five lessons. Every number in their presets is an assumption, chosen to show one idea clearly."""

from dataclasses import dataclass
from typing import Any

from quotasim.app.session import Session
from quotasim.scenario.files import load
from quotasim.scenario.schema import Scenario

SEVERITY = 1.5  # of a catastrophe, until its control is moved
STEP, STRIKE = "step", "strike"


@dataclass(frozen=True)
class Lesson:
    """A preset, and what to do with it.

    `script` is `attempt` as actions: so many steps, a strike, or a control with its new value. `views` gives
    each view that the lesson opens with the heading of its slide.
    """

    title: str
    question: str
    attempt: str
    notice: str
    preset: Scenario
    controls: tuple[str, ...]
    views: dict[str, str]
    script: tuple[tuple[str, Any], ...] = ()

    def played(self, seed: int | None = None) -> Session:
        """Return the lesson as it stands after its script."""
        session = Session(self.preset if seed is None else self.preset.updated({"seed": seed}))
        for action, value in self.script:
            if action == STEP:
                for _ in range(value):
                    session.step()
            elif action == STRIKE:
                session.strike(value)
            else:
                session = session.moved(action, value)
        return session


def _preset(name: str, subscribers: int, tiers: dict[str, Any], segment: dict[str, Any], **more: Any) -> Scenario:
    top = {"name": name, "description": "A lesson's preset. Every number is an assumption.", "seed": 20260515}
    sizes = {"subscribers": subscribers, "periods": 52, "replications": 200}
    return load(top | sizes | {"tiers": tiers, "segments": {"everyone": segment}, "seller": {}} | more)


def _demand(events: float, size: float, sigma: float, r: float = 2) -> dict[str, Any]:
    return {
        "frequency": {"family": "negative_binomial", "r": r, "mean": events},
        "severity": {"family": "lognormal", "mean": size, "sigma": sigma},
    }


LESSONS = {
    "pooling": Lesson(
        title="Pooling and 1/√n",
        question="Nobody can predict one subscriber's week. How can a flat price be safe?",
        attempt="Play to week 20 with 20 subscribers. Move Subscribers to 2,000 and play again.",
        notice="A hundred times the subscribers, a tenth of the swing. The premium that failed in about one week of "
        "five now covers every week, though no subscriber has changed.",
        preset=_preset("pooling", 20, {"plan": {"premium": 23, "cap": 200}}, _demand(10, 2, 0.8)),
        controls=("subscribers", "premium"),
        views={"twins": "A large pool is predictable", "pooling": "The swing falls as 1/√n"},
        script=(("subscribers", 2000), (STEP, 19)),
    ),
    "cap": Lesson(
        title="What the cap buys the seller",
        question="Why impose a cap that almost nobody reaches?",
        attempt="Step a few weeks and watch the heaviest subscriber. Move Cap to $200 and play on.",
        notice="Under 1% of subscribers hit the cap, and the expected loss falls by under a tenth. But the capital "
        "needed for a bad week falls by more than half: the cap is an insurer's policy limit.",
        preset=_preset("cap", 500, {"plan": {"premium": 24}}, _demand(10, 2, 2.0)),
        controls=("cap", "at_cap"),
        views={"paths": "The cap stops only the heaviest", "distribution": "The cap cuts off the seller's tail"},
        script=((STEP, 3), ("cap", 200), (STEP, 6)),
    ),
    "reset": Lesson(
        title="The rush before the reset",
        question="Usage is highest just after the reset. Are people bingeing on a fresh allowance?",
        attempt="Read g: nobody here reacts at all. Then move Rush before the reset to 5 and step.",
        notice="The early bump is not behavior: capped people are missing late in the week. A real rush shows at the "
        "other end, on the last day, and the twin tells the two apart.",
        preset=_preset("reset", 2000, {"plan": {"premium": 60, "cap": 90}}, _demand(30, 2, 0.6)),
        controls=("pull_forward", "post_reset", "cap"),
        views={"profile": "The early bump is the cap; the late rush is behavior", "g": "Use it or lose it"},
        script=(("pull_forward", 5), (STEP, 1)),
    ),
    "selection": Lesson(
        title="Adverse selection and inertia",
        question="Most people on the unlimited plan pay for more than they use. What if they notice?",
        attempt="Play to week 10, with 1% reviewing their plan each week. Move Attention to 50% and play on.",
        notice="Light users go first, so those who stay cost more. The seller raises the premium, and the next "
        "lightest go. Inattention was holding the pool together.",
        preset=_preset(
            "selection",
            2000,
            {"unlimited": {"premium": 12}, "basic": {"premium": 5, "cap": 15}},
            _demand(10, 2, 0.6, r=6)
            | {
                "tier": "unlimited",
                "heterogeneity": {"family": "lognormal", "sigma": 0.9},
                "choice": {"value": 0.8, "access_value": 3, "noise": 1, "attention": 0.01, "wake": 0},
            },
            cost_ratio=0.5,
            seller={"premiums": {"target": 0.85, "step": 0.1, "bounds": [0.5, 6]}},
        ),
        controls=("attention", "steering"),
        views={"population": "The heavy users stay on the unlimited plan", "selection": "The premium chases the loss"},
        script=((STEP, 9), ("attention", 0.5), (STEP, 20)),
    ),
    "catastrophe": Lesson(
        title="The catastrophe that breaks the reserve",
        question="The reserve is sized for the worst week in a hundred. Is the seller safe?",
        attempt="Play to week 10. Press Strike: one release makes every task 50% larger. Then try it with 10,000 "
        "subscribers.",
        notice="The loss lands far outside the distribution, and the shortfall is several times the reserve. A larger "
        "pool does not help: pooling averages out private luck, and this hits everyone at once.",
        preset=_preset("catastrophe", 2000, {"plan": {"premium": 22, "cap": 200}}, _demand(10, 2, 1.0)),
        controls=("subscribers", "cap"),
        views={"books": "One shared shock breaks the reserve", "distribution": "Calm weeks give no warning"},
        script=((STEP, 9), (STRIKE, SEVERITY)),
    ),
}


def free_play(scenario: Scenario) -> Lesson:
    """Return any scenario as a lesson with no text of its own."""
    views = dict.fromkeys(("books", "population"), "")
    return Lesson(scenario.name, scenario.description, "", "", scenario, ("cap", "premium"), views)
