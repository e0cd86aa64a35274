"""Plots, drawn without pyplot so that no window opens and no global state changes."""

from __future__ import annotations

import io
from typing import Any

INK = "#1f5fa8"


def _panels(count: int) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.1 * count if count > 1 else 6.5, 2.6 if count > 1 else 3.6), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(alpha=0.25)
        panel.tick_params(labelsize=8)
    return figure, axes


def history(iterations: list[Any]) -> Any:
    figure, axes = _panels(3)
    series = {"objective": "Objective", "nonzeros": "Nonzeros", "complementarity": "Sum of x * y (scaled)"}
    for panel, (name, title) in zip(axes, series.items(), strict=True):
        panel.plot([i.iteration for i in iterations], [getattr(i, name) for i in iterations], ".-", color=INK)
        panel.set_title(title, fontsize=10)
        panel.set_xlabel("outer iteration", fontsize=9)
    axes[1].yaxis.get_major_locator().set_params(integer=True)
    return figure


def image(figure: Any, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()
