"""The page: Mesa's controller, the controls and two views. All state lives in components, so each tab has its own."""

import contextlib
import html
import itertools
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import reacton.ipywidgets
import solara
from mesa.visualization.solara_viz import ModelController
from mesa.visualization.utils import force_update, update_counter

from quotasim.app import figures, server
from quotasim.app.controls import Control
from quotasim.app.lessons import LESSONS, SEVERITY, Lesson, free_play
from quotasim.app.session import Session, read_upload
from quotasim.errors import InputError
from quotasim.scenario.files import load, shipped
from quotasim.scenario.schema import Scenario

_STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
_PACE = {"play_interval": 300, "render_interval": 1, "use_threads": False}  # Mesa's controller needs them reactive
_SEVERITIES = {size: f"×{size:g}" for size in (1.1, 1.25, SEVERITY, 2.0, 3.0, 5.0)}
_LONGEST_REDRAW = 20  # seconds
_OWN = "own file"
_serial = itertools.count()


class _Paced(Session):
    """Plays no faster than the page is drawn. Each step restarts a redraw under way, so a slow one would never end."""

    def __init__(self, preset: Scenario, settings: Scenario | None = None) -> None:
        super().__init__(preset, settings)
        self.drawn = threading.Event()

    def step(self) -> None:
        self.drawn.wait(_LONGEST_REDRAW)
        super().step()
        self.drawn.clear()


@solara.component
def Layout(children: list[Any]) -> None:
    """In place of Solara's own, whose app bar takes height from the figures."""
    solara.Div(children=children)


@solara.component
def Page() -> None:
    own = solara.use_reactive(server.opening)
    start = solara.use_memo(lambda: _opened(_OWN if own.value else next(iter(LESSONS)), own.value), [])
    (serial, name, lesson, session), set_opened = solara.use_state(start)
    problem = solara.use_reactive("")
    pace = solara.use_memo(lambda: {key: solara.reactive(value) for key, value in _PACE.items()}, [])

    @contextlib.contextmanager
    def guarded() -> Iterator[None]:
        try:
            yield
            problem.set("")
        except InputError as error:
            problem.set(str(error))
        force_update()

    def choose(wanted: str) -> None:
        with guarded():
            set_opened(_opened(wanted, own.value))

    def upload(files: Any) -> None:
        with guarded():
            for file in files:
                scenario = read_upload(file["name"], bytes(file["content"]))
                set_opened(_opened(_OWN, scenario))
                own.set(scenario)

    def restart(fresh: Session) -> None:
        set_opened((next(_serial), name, lesson, fresh))

    menu = {key: f"{n}. {each.title}" for n, (key, each) in enumerate(LESSONS.items(), 1)}
    menu |= {_OWN: f"Yours: {own.value.name}"} if own.value else {}
    menu |= {f"shipped {key}": key for key in shipped()}
    model = solara.use_memo(lambda: solara.reactive(session), [serial])
    solara.use_effect(lambda: lambda: setattr(model.value, "running", False), [serial])  # ends a playing thread
    update_counter.get()
    now = model.value
    solara.use_effect(now.drawn.set)

    solara.Style(_STYLE)
    solara.Title("quotasim")
    with solara.Div(classes=["qs"]):
        with solara.Div(classes=["qs-side"]):
            _select("Lesson or scenario", name, menu, choose, "qs-lesson")
            with solara.Div(classes=["qs-play"]):
                again = {"preset": now.preset, "settings": now.settings}
                ModelController(model, model_parameters=again, **pace).key(f"play {serial}")
            Controls(now, lesson, guarded, restart).key(f"controls {name}")
            with solara.Div(classes=["qs-files"]):
                solara.Button("Restore the preset", on_click=lambda: choose(name), outlined=True)
                file_name = re.sub(r"[^\w-]+", "-", now.preset.name) + ".toml"
                with solara.FileDownload(lambda: model.value.settings.to_toml(), file_name).key(f"save {serial}"):
                    solara.Button("Save the settings", outlined=True)
                picker = reacton.ipywidgets.FileUpload(accept=".toml", description="Load a scenario", on_value=upload)
                picker.key(f"load {serial} {problem.value}")  # a new one, so that the same file can be picked again
        with solara.Div(classes=["qs-main"]):
            _guide(lesson, now)
            if message := problem.value or now.failure:
                _text(message, "qs-problem")
            _readings(now)
            with solara.Div(classes=["qs-views"]):
                for n, view in enumerate(lesson.views):
                    Panel(model, view).key(f"view {n} {name}")
            _text(figures.SYNTHETIC, "qs-note")


def _opened(name: str, own: Any) -> tuple[int, str, Lesson, Session]:
    lesson = LESSONS.get(name) or free_play(own if name == _OWN else load(shipped()[name.removeprefix("shipped ")]))
    return next(_serial), name, lesson, _Paced(lesson.preset)


@solara.component
def Controls(session: Session, lesson: Lesson, guarded: Callable[[], Any], restart: Callable[[Session], None]) -> None:
    update_counter.get()
    severity, everything = solara.use_reactive(SEVERITY), solara.use_reactive(False)

    def strike() -> None:
        with guarded():
            session.strike(severity.value)

    def pick(tier: str) -> None:
        with guarded():
            session.tier = tier

    def show(control: Control) -> None:
        def move(value: Any) -> None:
            with guarded():
                if (after := session.moved(control.name, value)) is not session:
                    restart(after)

        style = f"qs-control-{control.name}"
        if isinstance(control.value, str):
            _select(control.label, control.value, control.options, move, style)
        else:
            Slider(control.label, control.value, control.options, move, style, control.note).key(style)

    with session.lock:
        controls = session.controls
    with solara.Div():
        label = f"Strike a catastrophe {_SEVERITIES[severity.value]}"
        solara.Button(label, on_click=strike, disabled=not session.running, classes=["qs-strike"])
        if len(tiers := session.preset.tiers) > 1:
            _select("Tier to set and to follow", session.tier, {name: name for name in tiers}, pick, "qs-tier")
        for name in lesson.controls:
            show(controls[name])
        solara.Switch(label="All controls", value=everything, classes=["qs-all"])
        if everything.value:
            others = (each for each in controls.values() if each.name not in lesson.controls)
            for group, members in itertools.groupby(others, lambda each: each.group):
                _text(group, "qs-group")
                for control in members:
                    show(control)
            _text("Catastrophe", "qs-group")
            Slider("Size of every event", severity.value, _SEVERITIES, severity.set, "qs-severity")


@solara.component
def Panel(model: Any, first: str) -> None:
    view, set_view = solara.use_state(first)
    update_counter.get()
    session = model.value

    def draw() -> tuple[bytes, str]:
        try:
            return figures.panel(view, session)
        except InputError as error:
            return b"", f"This view cannot be drawn. {error}"

    image, caption = solara.use_memo(draw, [view, session, session.period, session.terms, session.tier])
    with solara.Div(classes=["qs-view"]):
        with solara.Div(classes=["qs-view-head"]):
            _select(None, view, {key: each.title for key, each in figures.VIEWS.items()}, set_view, "qs-view-name")
            if image:
                with solara.FileDownload(
                    lambda: figures.file_of(figures.slide(view, model.value), "png"), f"{view}.png"
                ):
                    solara.Button("Slide", text=True, icon_name="mdi-download")
        if image:
            solara.Div(children=[solara.Image(image, width="100%")])
        _text(caption, "qs-caption")


def _guide(lesson: Lesson, session: Session) -> None:
    _text(lesson.question if lesson.attempt else lesson.title, "qs-question")
    if lesson.attempt:
        with solara.Div(classes=["qs-guide"]):
            _text(lesson.attempt, "qs-try")
            # Folded, so that the class can guess first.
            answer = f"<summary>What to notice</summary>{html.escape(lesson.notice)}"
            solara.HTML("details", answer, classes=["qs-notice"]).key(lesson.title)
        return
    _text(lesson.question, "qs-about")
    if session.preset.subscribers != lesson.preset.subscribers:
        sizes = f"{lesson.preset.subscribers:,} to {session.preset.subscribers:,} subscribers"
        _text(f"Scaled down from {sizes}, to keep the page quick.", "qs-about")


def _readings(session: Session) -> None:
    state = f"of {session.last_period}" if session.period < session.last_period else "the last: reset"
    tiles = [(session.word.capitalize(), str(session.period), state)]
    tiles += [(label, here, f"twin {twin}") for label, here, twin in session.readings()]
    cells = "".join("<div><span>{}</span><b>{}</b><small>{}</small></div>".format(*map(html.escape, t)) for t in tiles)
    solara.HTML("div", cells, classes=["qs-readings"])


def _text(words: str, style: str) -> None:
    solara.HTML("div", html.escape(words), classes=[style])


def _select(label: str | None, value: str, options: Any, on_value: Callable[[str], None], style: str) -> None:
    items = [{"value": key, "text": text} for key, text in options.items()]

    def picked(key: str) -> None:
        if key in options and key != value:
            on_value(key)

    look = {"hide_details": True, "dense": True, "class_": f"qs-select {style}"}
    solara.v.Select(label=label, items=items, v_model=value, on_v_model=picked, **look).key(style)


@solara.component
def Slider(label: str, value: Any, options: Any, on_value: Callable[[Any], None], style: str, note: str = "") -> None:
    """A slider over the `options` that acts on release, so that a drag does not queue a redraw for every notch."""
    values = list(options)
    dragged, set_dragged = solara.use_state(None)
    resting = values.index(value)
    place = dragged if dragged in range(len(values)) else resting

    def released(_widget: Any, _event: str, at: int) -> None:
        if at in range(len(values)) and at != resting:
            on_value(values[at])
        set_dragged(None)

    def drag(at: int) -> None:
        set_dragged(None if at == resting else at)

    # In play, the drag can be reported after the release and before the redraw, and nothing else would end it.
    solara.use_effect(lambda: set_dragged(None), [resting])

    # Not a Div: that may keep an equal slider from an earlier pass, and `use_event` would not find this one.
    with solara.v.Html(tag="div", class_=f"qs-slider {style}"):
        shown = html.escape(options[values[place]] + (note if place == resting else ""))
        solara.HTML("div", f"<span>{html.escape(label)}</span><b>{shown}</b>", classes=["qs-slider-head"])
        slider = solara.v.Slider(v_model=place, max=len(values) - 1, on_v_model=drag, hide_details=True, dense=True)
        solara.v.use_event(slider, "change", released)
