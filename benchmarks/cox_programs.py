"""How long other Cox programs take to fit a trial's exported spells, once these are in memory."""

import shutil
import subprocess
import time
from pathlib import Path

import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError

_R = """
library(survival)
spells <- read.csv(commandArgs(TRUE)[1])
fit <- function() coxph(Surv(start, stop, event) ~ arm + strata(site), spells, ties = "breslow")
cat(median(replicate(3, system.time(fit())[["elapsed"]])))
"""


def r_seconds(spells: Path, *, by_site: bool) -> float | None:
    """None where R or its survival package is not installed."""
    if not shutil.which("Rscript"):
        return None
    script = _R if by_site else _R.replace(" + strata(site)", "")
    done = subprocess.run(["Rscript", "-e", script, spells], capture_output=True, check=False)
    return None if done.returncode else float(done.stdout)


def lifelines_seconds(spells: Path) -> float | None:
    """None where lifelines diverges, as it does on some of these randomly allocated trials."""
    table = pd.read_csv(spells)[["start", "stop", "event", "arm"]]
    started = time.perf_counter()
    try:
        CoxPHFitter().fit(table, "stop", "event", entry_col="start", formula="arm")
    except ConvergenceError:
        print("lifelines did not converge on this trial, so it has no ratio in this run.")
        return None
    return time.perf_counter() - started
