"""Plots, drawn without pyplot so that no window opens and no global state changes."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ModelError
from .protocols import IterationLike, PathPointLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


INK = "#1f5fa8"
_MOST_BARS, _LONGEST_LABEL = 30, 32


def _panels(count: int) -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.1 * count if count > 1 else 6.5, 2.6 if count > 1 else 3.6), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(alpha=0.25)
        panel.tick_params(labelsize=8)
    return figure, axes


def history(iterations: Sequence[IterationLike]) -> Figure:
    figure, axes = _panels(3)
    series = {"objective": "Objective", "nonzeros": "Nonzeros", "complementarity": "Sum of x * y (scaled)"}
    for panel, (name, title) in zip(axes, series.items(), strict=True):
        panel.plot([i.iteration for i in iterations], [getattr(i, name) for i in iterations], ".-", color=INK)
        panel.set_title(title, fontsize=10)
        panel.set_xlabel("outer iteration", fontsize=9)
    axes[1].yaxis.get_major_locator().set_params(integer=True)
    return figure


def frontier(points: Sequence[PathPointLike]) -> Figure:
    figure, (panel,) = _panels(1)
    panel.plot([p.nonzeros for p in points], [p.objective for p in points], color=INK, linewidth=1)
    for wins, face, title in ((True, INK, "best for some rho"), (False, "white", "needs max_nonzeros")):
        chosen = [p for p in points if (p.rho_min is not None) == wins]
        if chosen:
            panel.plot(
                [p.nonzeros for p in chosen], [p.objective for p in chosen], "o", color=INK, mfc=face, label=title
            )
    panel.set(xlabel="nonzeros", ylabel="objective without the l0 term")
    if points:
        panel.legend(frameon=False)
    return figure


def solution(values: Mapping[str, float | None], worth: Mapping[str, float | None]) -> Figure:
    """Returns a bar chart of the largest nonzeros, and beside it one of what dropping each would cost."""
    from matplotlib.figure import Figure

    names = sorted(values, key=lambda name: -abs(values[name] or 0.0))[:_MOST_BARS]
    series = {"Value" if len(names) == len(values) else f"The {len(names)} largest of {len(values)} values": values}
    if any(worth.get(name) for name in names):
        series["Worth"] = worth
    figure = Figure(figsize=(3 + 2.5 * len(series), 0.7 + 0.2 * len(names)), layout="constrained")
    axes = figure.subplots(1, len(series), sharey=True, squeeze=False)[0]
    for panel, (title, numbers) in zip(axes, series.items(), strict=True):
        panel.barh(range(len(names)), [numbers.get(name) or 0.0 for name in names], color=INK, height=0.7)
        for place, name in enumerate(names):
            if name in numbers and numbers[name] is None:
                panel.annotate(" needed", (0, place), va="center", fontsize=8)
        panel.set_title(title, fontsize=10)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
        panel.locator_params(axis="x", nbins=5)
    labels = [name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 3] + "..." for name in names]
    axes[0].set_yticks(range(len(names)), labels, parse_math=False)
    axes[0].set_ylim(len(names) - 0.4, -0.6)
    return figure


def kind_of(path: Path) -> str:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ModelError(f"cannot write a plot to {path}: its name must end in .png, .svg or .pdf")
    return path.suffix.lower()[1:]


def image(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()
