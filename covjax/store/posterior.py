"""All use of ArviZ, whose container is `InferenceData` up to 0.23 and xarray's tree from 1.0."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Shaped

AXES = ("chain", "draw")
ByDraw = Mapping[str, Shaped[np.ndarray, "chain draw"]]
Groups = dict[str, xr.Dataset]

_FEWEST_DRAWS = 4


def make_groups(values: ByDraw, stats: ByDraw, attributes: Mapping[str, str]) -> Groups:
    groups = {"posterior": values, "sample_stats": stats}
    return {
        name: _dataset(group).assign_attrs(attributes) for name, group in groups.items() if group
    }


def to_arviz(groups: Groups) -> Any:
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def write_netcdf(groups: Groups, path: Path) -> None:
    # Python does the writing and reading: on Windows, netCDF4 fails in folders with accents.
    path.write_bytes(xr.DataTree.from_dict(groups).to_netcdf(engine="netcdf4"))


def read_netcdf(path: Path) -> tuple[ByDraw, ByDraw]:
    """The parameters' draws, and the sampler's statistics."""
    with xr.open_datatree(path.read_bytes(), engine="netcdf4") as tree:
        groups = {
            name: {str(key): array.to_numpy() for key, array in group.data_vars.items()}
            for name, group in tree.children.items()
        }
    return groups["posterior"], groups.get("sample_stats", {})


def diagnostics(
    draws: Float[np.ndarray, "chain draw parameter"],
) -> Sequence[Float[np.ndarray, "parameter"]]:
    """Bulk ESS, rank-normalised split R-hat and tail ESS; NaN where the draws cannot give them."""
    chains, length, parameters = draws.shape
    bulk, r_hat, tail = np.full((3, parameters), np.nan)
    if length < _FEWEST_DRAWS:
        return bulk, r_hat, tail
    arviz, dataset = _arviz(), xr.Dataset({"value": ((*AXES, "parameter"), draws)})
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk = arviz.ess(dataset, method="bulk")["value"].to_numpy()
        tail = arviz.ess(dataset, method="tail", prob=(0.05, 0.95))["value"].to_numpy()
        if chains > 1:
            r_hat = arviz.rhat(dataset)["value"].to_numpy()
    # ArviZ counts every draw of a chain that never moved as independent.
    stuck = (np.ptp(draws, axis=1) == 0).all(axis=0)
    return [np.where(stuck, np.nan, one) for one in (bulk, r_hat, tail)]


def _dataset(arrays: ByDraw) -> xr.Dataset:
    dataset = xr.Dataset({name: (AXES, array) for name, array in arrays.items()})
    return dataset.assign_coords({axis: np.arange(dataset.sizes[axis]) for axis in AXES})


def loo(
    log_likelihood: Float[np.ndarray, "draw row"], efficiency: float
) -> tuple[Float[np.ndarray, "row"], Bool[np.ndarray, "row"]]:
    """PSIS-LOO: each row's elpd, and whether its Pareto k is low enough to trust that.

    `efficiency` is the draws' ESS over their number.
    """
    values = xr.Dataset({"observed": ((*AXES, "row"), log_likelihood[None])})
    groups = {"posterior": values.sum("row"), "log_likelihood": values}
    found = _arviz().loo(to_arviz(groups), pointwise=True, reff=efficiency)
    elpd = found.elpd_i if hasattr(found, "elpd_i") else found.loo_i
    return elpd.to_numpy(), found.pareto_k.to_numpy() <= found.good_k


def _arviz() -> Any:
    # It takes seconds to import, and 0.23 announces its successor when it does.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz
