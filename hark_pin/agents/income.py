"""Income processes for HARK's ``constructors``."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from HARK.distributions import DiscreteDistributionLabeled
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike
from quantecon import markov

from hark_pin._checks import as_count, as_number, as_numbers, in_index_order, require_choice
from hark_pin._limits import LARGEST_GAUSS_HERMITE
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, TooLargeError, UnsupportedModelError, _warn

_MOST_SPREAD_ERROR = 0.05


def construct_gauss_hermite_income_process(
    T_cycle: int,
    PermShkStd: ArrayLike,
    PermShkCount: int,
    TranShkStd: ArrayLike,
    TranShkCount: int,
    RNG: np.random.Generator,
    UnempPrb: ArrayLike = 0.0,
    IncUnemp: ArrayLike = 0.0,
    T_retire: int = 0,
    UnempPrbRet: float = 0.0,
    IncUnempRet: float = 0.0,
    LbrInd: ArrayLike | None = None,
) -> list[DiscreteDistributionLabeled]:
    """Lognormal shocks on Gauss-Hermite nodes, rescaled to their means.

    Use it as ``constructors={"IncShkDstn": construct_gauss_hermite_income_process}``.

    Parameters
    ----------
    T_cycle, PermShkStd, PermShkCount, TranShkStd, TranShkCount, RNG
        As for HARK's own constructor.
    UnempPrb, IncUnemp : float or list
        The chance of unemployment and its income. Others' income is scaled to keep the mean.
    T_retire, UnempPrbRet, IncUnempRet
        From period ``T_retire``, if it is positive, the only risk is that of ``IncUnempRet``.
    LbrInd : float or list, optional
        Hours of the employed, who pay for the benefit by a tax; mean income is then
        ``LbrInd * (1 - UnempPrb)``. Without it, mean income is one.

    Returns
    -------
    list of DiscreteDistributionLabeled
        The joint distribution of ``PermShk`` and ``TranShk`` in each period.
    """
    named = {
        "PermShkStd": PermShkStd,
        "TranShkStd": TranShkStd,
        "UnempPrb": UnempPrb,
        "IncUnemp": IncUnemp,
        "LbrInd": 1.0 if LbrInd is None else LbrInd,
    }
    table = np.column_stack([_by_period(name, value, T_cycle) for name, value in named.items()])
    if T_retire > 0:
        table[T_retire:, :4] = 0.0, 0.0, UnempPrbRet or 0.0, IncUnempRet or 0.0
    if LbrInd is not None:
        table[:, 4] *= 1.0 - table[:, 2]
    counts = as_count("PermShkCount", PermShkCount), as_count("TranShkCount", TranShkCount)
    return [_combine(RNG, counts, *row) for row in table.tolist()]


def construct_ar1_income_process(
    T_cycle: int,
    AR1Persistence: float,
    AR1Std: float,
    AR1Count: int,
    RNG: np.random.Generator,
    AR1Method: str = "rouwenhorst",
    PermShkStd: ArrayLike = 0.0,
    PermShkCount: int = 5,
    TranShkStd: ArrayLike = 0.0,
    TranShkCount: int = 5,
    T_retire: int = 0,
) -> list[list[DiscreteDistributionLabeled]]:
    """A persistent AR(1) component times transitory and permanent shocks, for a Markov agent.

    `make_ar1_parameters` sets this constructor up with the ones for the chain.

    Parameters
    ----------
    T_cycle, RNG
        As in HARK.
    AR1Persistence, AR1Std, AR1Count, AR1Method
        The autocorrelation and the unconditional standard deviation of the component's log, the
        number of states, and "rouwenhorst" or "tauchen". The component has mean one.
    PermShkStd, PermShkCount, TranShkStd, TranShkCount
        The other shocks, on Gauss-Hermite nodes; numbers, or lists by period.
    T_retire : int
        From this period, if it is positive, there are no shocks. The chain of
        `make_ar1_parameters` then stands still, so a pension follows the last state at work.

    Returns
    -------
    list of list of DiscreteDistributionLabeled
        By period and state.
    """
    logs, _, shares = _discretise(AR1Persistence, AR1Count, AR1Method)
    if abs((spread := float(np.sqrt(shares @ logs**2))) - 1.0) > _MOST_SPREAD_ERROR:
        _warn(
            f"With {logs.size} states, Tauchen's chain has a standard deviation of {spread:.3g} "
            "times AR1Std. Use AR1Method='rouwenhorst', which matches it, or raise AR1Count."
        )
    levels = np.exp(as_number("AR1Std", AR1Std, 0.0) * logs)
    counts = as_count("PermShkCount", PermShkCount), as_count("TranShkCount", TranShkCount)
    named = {"PermShkStd": PermShkStd, "TranShkStd": TranShkStd}
    risks = np.column_stack([_by_period(name, value, T_cycle) for name, value in named.items()])
    risks[T_retire or T_cycle :] = 0.0
    return [
        [_combine(RNG, counts, psi, theta, 0.0, 0.0, level) for level in levels / (shares @ levels)]
        for psi, theta in risks.tolist()
    ]


def make_ar1_parameters(
    AR1Persistence: float,
    AR1Std: float,
    AR1Count: int = 7,
    AR1Method: str = "rouwenhorst",
    T_cycle: int = 1,
    **others: Any,
) -> dict[str, Any]:
    """Parameters for a `PINMarkovConsumerType` with `construct_ar1_income_process`.

    Newborns draw their state from the chain's stationary distribution.

    Parameters
    ----------
    AR1Persistence, AR1Std, AR1Count, AR1Method, T_cycle
        As for the constructor.
    **others
        Any other parameters of the agent. ``Rfree``, ``LivPrb`` and ``PermGroFac`` may be
        numbers or lists by period, and are repeated for each state. By default they are 1.03,
        1 and 1, and there are no other shocks.

    Returns
    -------
    dict
    """
    periods, states = as_count("T_cycle", T_cycle), as_count("AR1Count", AR1Count, 2)
    constructors: dict[str, Callable[..., Any]] = {
        "IncShkDstn": construct_ar1_income_process,
        "MrkvArray": _construct_ar1_chain,
        "MrkvPrbsInit": _construct_ar1_shares,
    }
    parameters = {
        "AR1Persistence": AR1Persistence,
        "AR1Std": AR1Std,
        "AR1Count": states,
        "AR1Method": AR1Method,
        "T_cycle": periods,
        "PermShkStd": 0.0,
        "TranShkStd": 0.0,
        "UnempPrb": None,
        "IncUnemp": None,
        "NewbornTransShk": True,
    } | others
    if parameters["UnempPrb"] is not None:
        raise UnsupportedModelError("The AR(1) income process has no unemployment; drop UnempPrb.")
    for name, default in {"Rfree": 1.03, "LivPrb": 1.0, "PermGroFac": 1.0}.items():
        value = others.get(name, default)
        if as_numbers(name, value).ndim < 2:
            parameters[name] = [np.full(states, x) for x in _by_period(name, value, periods)]
    return parameters | {"constructors": constructors | others.get("constructors", {})}


def _construct_ar1_chain(
    T_cycle: int, AR1Persistence: float, AR1Count: int, AR1Method: str, T_retire: int = 0
) -> list[Array]:
    chain, working = _discretise(AR1Persistence, AR1Count, AR1Method)[1], T_retire or T_cycle
    return [chain.copy() if t < working else np.eye(len(chain)) for t in range(T_cycle)]


def _construct_ar1_shares(AR1Persistence: float, AR1Count: int, AR1Method: str) -> Array:
    return _discretise(AR1Persistence, AR1Count, AR1Method)[2]


def _discretise(persistence: float, count: int, method: str) -> tuple[Array, Array, Array]:
    """Logs for an unconditional standard deviation of one, the matrix, and long-run chances."""
    require_choice("AR1Method", method, ["rouwenhorst", "tauchen"])
    rho = as_number("AR1Persistence", persistence, -1.0, 1.0, exclusive=True)
    with warnings.catch_warnings():  # QuantEcon notes its order of arguments on every call.
        warnings.filterwarnings("ignore", message="The API of")
        chain = getattr(markov, method)(
            n=as_count("AR1Count", count, 2), rho=rho, sigma=np.sqrt(1.0 - rho**2)
        )
    # Tauchen's formula loses the chance of a rare move to rounding.
    if method == "tauchen" and min(np.diag(chain.P, 1).min(), np.diag(chain.P, -1).min()) < 1e-10:
        raise InvalidInputError(
            f"With AR1Persistence = {rho:g} and {count} states, Tauchen's chain never leaves a "
            "state. Use AR1Method='rouwenhorst', or raise AR1Count."
        )
    shares = np.linalg.solve(np.eye(len(chain.P)) - chain.P.T + 1.0, np.ones(len(chain.P)))
    return chain.state_values, chain.P, shares.clip(min=0.0) / shares.clip(min=0.0).sum()


def _by_period(name: str, value: ArrayLike, periods: int) -> Array:
    values = as_numbers(name, in_index_order(name, value), 0.0)
    if values.ndim == 0:
        return np.full(periods, values)
    if values.ndim > 1 or values.size < periods:
        raise InvalidInputError(
            f"{name} must be a number or a list of T_cycle = {periods} numbers, but has shape "
            f"{values.shape}."
        )
    return values[:periods]


def _make_lognormal(std: float, count: int) -> tuple[Array, Array]:
    if count > LARGEST_GAUSS_HERMITE:
        raise TooLargeError(
            f"PermShkCount or TranShkCount is {count:,}, above the limit of "
            f"{LARGEST_GAUSS_HERMITE} Gauss-Hermite nodes; lower it."
        )
    nodes, weights = hermegauss(count if std > 0.0 else 1)
    prob, values = weights / weights.sum(), np.exp(std * nodes)
    return values / (prob @ values), prob


def _combine(
    rng: np.random.Generator,
    counts: tuple[int, int],
    permanent_std: float,
    transitory_std: float,
    unemployment: float,
    benefit: float,
    mean: float,
) -> DiscreteDistributionLabeled:
    if unemployment >= 1.0 or unemployment * benefit > mean:
        raise InvalidInputError(
            f"UnempPrb = {unemployment:g} with IncUnemp = {benefit:g} leaves nothing for the "
            f"employed out of a mean income of {mean:g}; lower them."
        )
    psi, psi_prob = _make_lognormal(permanent_std, counts[0])
    theta, theta_prob = _make_lognormal(transitory_std, counts[1])
    theta = theta * (mean - unemployment * benefit) / (1.0 - unemployment)
    if unemployment > 0.0:
        theta = np.append(benefit, theta)
        theta_prob = np.append(unemployment, (1.0 - unemployment) * theta_prob)
    return DiscreteDistributionLabeled(
        pmv=np.outer(psi_prob, theta_prob).ravel(),
        atoms=np.array([np.repeat(psi, theta.size), np.tile(theta, psi.size)]),
        var_names=["PermShk", "TranShk"],
        seed=int(rng.integers(2**31 - 1)),
    )
