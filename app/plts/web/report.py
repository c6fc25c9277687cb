"""The monitoring committee's report, as one file that needs nothing else."""

import base64
import hashlib

from fastapi import Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from plts.trials.results.committee_reports import ClosedOverview, OpenOverview
from plts.web.rendering import STATIC, render

_STYLE = (STATIC / "base.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()


async def committee_report(overview: OpenOverview) -> Response:
    """The closed report if the overview has results by arm, and otherwise the open one."""
    kind = "closed" if isinstance(overview, ClosedOverview) else "open"
    trial = overview.trial
    style = {"style": Markup(_STYLE), "style_hash": _STYLE_HASH}
    page = await render("report.html", {"overview": overview, "report": kind, **style})
    name = f"{trial.id}-{kind}-report-{trial.now:%Y-%m-%d}.html"
    return HTMLResponse(page, headers={"Content-Disposition": f'attachment; filename="{name}"'})
