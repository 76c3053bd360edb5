"""Where the experiments write, and the tables that they put into the docs."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]


def folder(name: str) -> Path:
    path = ROOT / "results" / name
    path.mkdir(parents=True, exist_ok=True)
    return path


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def fill(page: str, name: str, content: pd.DataFrame | str) -> None:
    """Replace what stands between <!-- name --> and <!-- /name --> on a page of the docs."""
    text = content if isinstance(content, str) else markdown(content)
    print(f"\n{text}", flush=True)
    path, pattern = ROOT / "docs" / page, re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.S)
    filled, count = pattern.subn(lambda found: f"{found[1]}{text}\n{found[2]}", path.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{path} has no place marked '{name}'.")
    path.write_text(filled, encoding="utf-8")
