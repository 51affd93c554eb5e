"""What a study gives, and where it goes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Report:
    figure: Figure
    text: str
    """Markdown tables."""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(name: str, report: Report, folder: Path | None) -> Path:
    """Into the folder, or else into docs/, where the text replaces the study's marked part of studies.md."""
    picture = (folder or ROOT / "docs" / "images") / f"study-{name}.png"
    picture.parent.mkdir(parents=True, exist_ok=True)
    report.figure.savefig(picture, dpi=90)
    if folder:
        picture.with_suffix(".md").write_text(report.text + "\n", encoding="utf-8")
    else:
        page = ROOT / "docs" / "studies.md"
        page.write_text(replace_part(page.read_text(encoding="utf-8"), name, report.text), encoding="utf-8")
    return picture


def replace_part(page: str, name: str, text: str) -> str:
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    page, found = re.subn(f"(?s){opening}.*{closing}", lambda _: f"{opening}\n\n{text}\n\n{closing}", page)
    if not found:
        raise ValueError(f"the page lacks the marks {opening} and {closing}")
    return page
