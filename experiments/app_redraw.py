"""Time a step of the teaching page in each lesson, from the click until the new numbers and figures are painted.

Needs the `browser` extra and Chromium. Run: python experiments/app_redraw.py
"""

import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "app"))

from browser import Tab, chromium, served

from quotasim.app.lessons import LESSONS, STEP, STRIKE
from quotasim.app.session import Session

STEPS = 15
# Notes the frame after each change of the numbers and each loaded figure, until the page has been still for a second.
TIMED_STEP = """async () => {
    const main = document.querySelector(".qs-main"), start = performance.now();
    let painted = null, loaded = false;
    const note = () => requestAnimationFrame(() => { painted = performance.now(); });
    const load = () => { loaded = true; note(); };
    const watcher = new MutationObserver(note);
    watcher.observe(main, { subtree: true, childList: true, characterData: true });
    main.addEventListener("load", load, true);
    [...document.querySelectorAll(".qs-play button")].at(-1).click();
    while (!loaded || !painted || performance.now() - painted < 1000) await new Promise(go => setTimeout(go, 50));
    watcher.disconnect();
    main.removeEventListener("load", load, true);
    return (painted - start) / 1000;
}"""

with tempfile.TemporaryDirectory() as folder, served(Path(folder)) as url, chromium(1920, 1080) as window:
    tab = Tab(window, url)
    print(f"{'lesson':12} {'subscribers':>11} {'median s':>9} {'slowest s':>10}")
    for name, lesson in LESSONS.items():
        tab.open(lesson.title, lesson.question)
        for control, value in lesson.script:
            if control not in (STEP, STRIKE):
                tab.slide(Session(lesson.preset).controls[control], value)
        tab.step()
        size = tab.readings()["Subscribers"][0]
        seconds = [tab.page.evaluate(TIMED_STEP) for _ in range(STEPS)]
        print(f"{name:12} {size:>11} {statistics.median(seconds):9.2f} {max(seconds):10.2f}")
