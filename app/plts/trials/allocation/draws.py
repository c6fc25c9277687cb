"""From risk sets to an arm. The service and its verifier both decide here."""

import hmac
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from plts.design import MAX_ARMS, Design
from plts.records.trial import parse_design
from plts.stats.allocation import Phase, allocation_probabilities, phase
from plts.stats.cohorts import cohort_part, offer_of
from plts.stats.posterior import Posterior, fit_posterior
from plts.stats.risk_sets import RiskSets
from plts.stats.stopping import barred_to_crossovers
from plts.trials.participant.spells import LOSS_SCALE

Barred = tuple[bool, ...]  # for each arm; or empty, if none is

CONTROL_ALONE = 1  # as an offer
# Crockford's base 32: no I, L, O or U to misread.
_CODE_LETTERS = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ" * 8
_MISREAD = str.maketrans("OIL", "011", " -")


def fit_json(design: Design, sets: RiskSets, loss: Sequence[int]) -> str:
    """Fit, in the form that is stored. Always from a cold start, so history leaves no trace."""
    fit = fit_posterior(sets.at_risk, sets.cases, prior_sd=design.prior_sd, ties=design.ties)
    return to_json(
        {
            "theta": fit.theta.tolist(),
            "covariance": fit.covariance.tolist(),
            "log_likelihood": float(fit.log_likelihood),
            "events": int(fit.events),
            "converged": bool(fit.converged),
            "loss": [value / LOSS_SCALE for value in loss],
        }
    ).decode()


@lru_cache(maxsize=256)
def parse_fit(fit: str) -> tuple[Posterior, NDArray[np.float64]]:
    """The posterior, and DEW's loss by arm."""
    fields = {name: np.array(value) for name, value in from_json(fit).items()}
    loss = fields.pop("loss")
    return Posterior(**fields), loss


def probabilities(
    design_json: str, fit: str, allocated: Sequence[int], site: str | None, barred: Barred = ()
) -> tuple[list[float], bool]:
    """Each arm's chance for the next participant, and whether that is the fallback's."""
    return _in_phase(design_json, fit, *_phase_at(design_json, allocated, site, barred))


_offer_of = lru_cache(maxsize=256)(offer_of)


def offer(design_json: str, allocated: Sequence[int], site: str | None, barred: Barred = ()) -> int:
    """A bit for each arm that the next participant could get."""
    return _offer_of(_phase_at(design_json, allocated, site, barred)[0])


def barred_arms(design: Design, proven: Collection[int]) -> Barred:
    """The arms that a crossover cannot get, given those that have ever met `efficacy`."""
    closed = np.isin(design.arms, design.closed_arms)
    is_proven = np.isin(np.arange(len(closed)), list(proven))
    return tuple(barred_to_crossovers(design, closed, is_proven).tolist())


def period_of(design: Design, day: int) -> int | None:
    """The run of days whose allocations share one fit, if the design has them do so."""
    return day // design.cohort_days if design.update == "cohort" else None


def part_for(design: Design, shares: Sequence[float]) -> int:
    """The part of their cohort to which people with these chances belong."""
    return int(cohort_part(np.array(shares))) if design.update == "cohort" else 0


def has_vaccine(offer: int) -> bool:
    return offer > CONTROL_ALONE


@lru_cache(maxsize=1024)
def uncapped_offer(design_json: str, site: str | None) -> int:
    """For an allocation that plts did not make, and so that no cap was applied to."""
    return offer(design_json, [0] * len(parse_design(design_json).arms), site)


def _phase_at(
    design_json: str, allocated: Sequence[int], site: str | None, barred: Barred
) -> tuple[bytes, bytes, bool]:
    counts_matter, stocked = _phase_depends_on(design_json)
    counts = tuple(allocated) if counts_matter else (0,) * len(allocated)
    return _phase(design_json, counts, site if site in stocked else None, barred)


@lru_cache(maxsize=256)
def _phase_depends_on(design_json: str) -> tuple[bool, frozenset[str]]:
    design = parse_design(design_json)
    return bool(design.burn_in or design.arm_cap or design.startup), frozenset(design.site_arms)


@lru_cache(maxsize=256)
def _phase(
    design_json: str, allocated: tuple[int, ...], site: str | None, barred: Barred
) -> tuple[bytes, bytes, bool]:
    closed = np.array(barred) if barred else None
    now = phase(parse_design(design_json), np.array(allocated), site=site, closed=closed)
    return now.available.tobytes(), now.starting.tobytes(), bool(now.burning_in)


# Keyed by content alone, so no process can act on a fit that the database has replaced.
@lru_cache(maxsize=1024)
def _in_phase(
    design_json: str, fit: str, available: bytes, starting: bytes, burning_in: bool
) -> tuple[list[float], bool]:
    posterior, loss = parse_fit(fit)
    now = Phase(np.frombuffer(available, bool), np.frombuffer(starting, bool), np.array(burning_in))
    shares = allocation_probabilities(parse_design(design_json), posterior, loss, now)
    return shares.tolist(), not posterior.converged


@lru_cache(maxsize=256)
def _keyed_with(secret: bytes) -> hmac.HMAC:
    return hmac.new(secret, digestmod="sha256")


def _keyed(secret: bytes, message: bytes) -> bytes:
    """HMAC-SHA-256. Copying a keyed state costs less than setting one up."""
    state = _keyed_with(secret).copy()
    state.update(message)
    return state.digest()


def draw(secret: bytes, sequence: int) -> float:
    """A number in [0, 1) that no one without the secret can predict."""
    keyed = _keyed(secret, b"draw:%d" % sequence)
    return (int.from_bytes(keyed[:8]) >> 11) / 2**53


def pick(shares: Sequence[float], drawn: float) -> int:
    """The arm in whose stretch of [0, 1) the draw falls. Never one with no share."""
    reached = 0.0
    for arm, share in enumerate(shares):
        reached += share
        if drawn < reached:
            return arm
    return max(arm for arm, share in enumerate(shares) if share > 0)


def code_for(secret: bytes, participant_id: str, index: int, arm: int) -> str:
    """60 bits that say nothing without the secret; a mistyped code belongs to no one.

    With the secret, a slip's code gives back the arm of an allocation that a restore has lost.
    """
    keyed = _keyed(secret, f"code:{index}:{arm}:{participant_id}".encode())
    letters = keyed[:12].translate(_CODE_LETTERS).decode()
    return f"{letters[:4]}-{letters[4:8]}-{letters[8:]}"


def arm_behind(secrets: Iterable[bytes], participant_id: str, index: int, code: str) -> int | None:
    """None for a code that none of these secrets gave this person."""
    tried = ((secret, arm) for secret in secrets for arm in range(MAX_ARMS))
    return next(
        (arm for one, arm in tried if code_for(one, participant_id, index, arm) == code), None
    )


def normal_code(typed: str) -> str:
    letters = typed.upper().translate(_MISREAD)
    return "-".join(letters[at : at + 4] for at in range(0, len(letters), 4))
