"""Fitting a problem, stage by stage: the mode, NUTS, particle MCMC."""

import datetime
import hashlib
import platform
from contextlib import ExitStack
from importlib.metadata import version

import jax
import numpy as np

from covjax.errors import InputError
from covjax.inference.straightening import Straightening
from covjax.models.pathways.noise import NoiseKind
from covjax.runs.convergence import FIRST_ROUND, next_round
from covjax.runs.costs import Record, charging
from covjax.runs.expectation import Progress, laplace_draws
from covjax.runs.packing import Arrays, describe_problem, join, select, unpack
from covjax.runs.particles import PUBLISHED_REESTIMATION, ParticleSettings, Preparation, outlook
from covjax.runs.posterior import AXES
from covjax.runs.progress import NOTE, Display
from covjax.runs.run import FORMAT_VERSION, Run
from covjax.runs.settings import Method, Settings
from covjax.runs.team import Job, Team, cores, on_one_cpu
from covjax.studies.files import study_text
from covjax.studies.problem import Problem

_CHAINS = 2
_LAPLACE_DRAWS = 1_000
_PACKAGES = ("covjax", "jax", "jaxlib", "numpyro", "blackjax", "optax", "numpy", "arviz")
_NUTS_STATS = {
    "lp": "log_density",
    "diverging": "diverging",
    "n_steps": "steps",
    "acceptance_rate": "acceptance_rate",
    "energy": "energy",
}
_PARTICLE_STATS = {"accepted": "accepted", "log_likelihood_estimate": "log_likelihood"}


def fit(
    problem: Problem,
    method: Method = "nuts",
    *,
    chains: int | None = None,
    draws: int | None = None,
    noise: NoiseKind | None = None,
    seed: int = 0,
    particles: int | None = None,
    reestimate: bool = False,
    nuts_draws: int | None = None,
    workers: int | None = None,
    progress: bool | Progress = True,
) -> Run:
    """Run the stages up to `method`. See `run.verdict` before relying on the result.

    `draws` is how many each of the `chains` (2) keeps in the last stage. Without it, NUTS goes on
    until it has converged or has made 2,000 a chain, particle MCMC keeps 500, and "mode" gives
    1,000 from the Laplace approximation.

    `noise` ("infections"), `particles` and `reestimate` are for particle MCMC, and `nuts_draws`
    fixes the length of the NUTS stage before it.

    On a CPU, chains run in up to `workers` processes, by default one a core; with 0 they take
    turns in this process. `progress` may be a function of the stage, the steps done, the steps in
    all if known, and a note.
    """
    settings = Settings(
        method, chains, draws, noise, seed, particles, reestimate, nuts_draws, workers
    )
    with ExitStack() as stack:
        if not callable(progress):
            progress = stack.enter_context(Display()).of() if progress else lambda *_: None
        return fit_with(problem, settings, progress)


def fit_with(problem: Problem, settings: Settings, progress: Progress) -> Run:
    """`fit`, with its choices already checked."""
    if taken := set(AXES) & set(problem.parameter_names):
        raise InputError(f"parameters: {min(taken)!r} names an axis of the results; rename it")
    if unused := settings.unused():
        progress(NOTE, 0, None, f"Not used by the method {settings.method}: {', '.join(unused)}.")
    record = _start_record(problem, settings)
    workers = cores() if settings.workers is None else settings.workers
    with Team(problem, workers if on_one_cpu() else 0, record) as team:
        [found] = team.do("mode", [Job({}, {"seed": settings.seed})], progress)
        record["log_likelihood_at_mode"] = float(found["log_likelihood"])
        record["mode_settled"] = bool(found["settled"])
        record["gradient_evaluations"] = {"mode": int(found["evaluations"])}
        progress(NOTE, 0, None, f"Log-likelihood at the mode: {found['log_likelihood']:,.1f}")
        arrays = select(found, "straightening")
        if settings.method == "mode":
            draws, stats = _laplace(problem, settings, arrays, record), {}
        else:
            arrays |= _nuts(team, settings, arrays, progress)
            draws = arrays["draws.parameters"]
            stats = {name: arrays[f"draws.{field}"] for name, field in _NUTS_STATS.items()}
            record["divergences"] = int(stats["diverging"].sum())
            record["gradient_evaluations"]["sampling"] = int(stats["n_steps"].sum())
        if settings.method == "pmcmc":
            arrays |= _particle_mcmc(team, settings, arrays, progress)
            draws = arrays["particle_draws.parameters"]
            stats = {
                name: arrays[f"particle_draws.{field}"] for name, field in _PARTICLE_STATS.items()
            }
    record |= {"chains": len(draws), "draws": draws.shape[0] * draws.shape[1]}
    mode = dict(zip(problem.parameter_names, found["parameters"].tolist(), strict=True))
    return Run(problem, mode, draws, stats, record, arrays)


def _start_record(problem: Problem, settings: Settings) -> Record:
    study_hash = hashlib.sha256(study_text(problem.study).encode()).hexdigest()
    return {
        "format_version": FORMAT_VERSION,
        **describe_problem(problem),
        "method": settings.method,
        "seed": settings.seed,
        "noise": None,
        "particles": None,
        "reestimation": 0.0,
        "divergences": 0,
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "devices": [device.device_kind for device in jax.local_devices()],
        "input_hashes": {"study": study_hash, **problem.data.hashes},
    }


def _laplace(problem: Problem, settings: Settings, arrays: Arrays, record: Record) -> np.ndarray:
    with charging(record, "laplace"):
        straightening = unpack(arrays, "straightening", Straightening)
        count = settings.draws or _LAPLACE_DRAWS
        return laplace_draws(problem, straightening, settings.seed, count)[None]


def _nuts(team: Team, settings: Settings, straightening: Arrays, progress: Progress) -> Arrays:
    """The chains' draws and last states."""
    numbers = list(range(settings.chains or _CHAINS))
    # A chain on a CPU always runs alone, so its draws do not depend on the number of workers.
    groups = [[number] for number in numbers] if on_one_cpu() else [numbers]
    jobs = [Job(straightening, {"seed": settings.seed, "numbers": group}) for group in groups]
    results = team.do("warm-up", jobs, progress)
    spent = join(results, axis=0)["chains.gradients"].sum()
    team.record["gradient_evaluations"]["warm-up"] = int(spent)

    fixed = settings.draws if settings.method == "nuts" else settings.nuts_draws
    rounds: list[Arrays] = []
    wanted, made = fixed or FIRST_ROUND, 0

    def report(stage: str, done: int, total: int | None, note: str = "") -> None:
        progress(stage, made + done, total and made + total, note)

    while wanted:
        jobs = [Job(straightening | select(one, "chains"), {"draws": wanted}) for one in results]
        results = team.do("sampling", jobs, report)
        made += wanted * len(numbers)
        rounds.append(select(join(results, axis=0), "draws"))
        draws = join(rounds, axis=1)
        with charging(team.record, "diagnostics", delegated=team.size > 0):
            wanted = 0 if fixed else next_round(draws["draws.parameters"])
        if wanted:
            progress(NOTE, 0, None, f"Not converged yet: {wanted:,} more draws a chain.")
    return join(results, axis=0) | draws


def _particle_mcmc(team: Team, settings: Settings, nuts: Arrays, progress: Progress) -> Arrays:
    """What the chains share, and their draws and last states."""
    stated = {name: getattr(settings, name) for name in ("draws", "particles", "noise")}
    chosen = ParticleSettings(
        reestimation=PUBLISHED_REESTIMATION if settings.reestimate else 0.0,
        **{name: value for name, value in stated.items() if value is not None},
    )
    shared = {"chosen": chosen._asdict()}
    seeded = shared | {"seed": settings.seed}
    [prepared] = team.do("particle trials", [Job(nuts, seeded)], progress)
    preparation = unpack(prepared, "preparation", Preparation)
    progress(NOTE, 0, None, outlook(preparation, chosen))

    numbers = range(settings.chains or _CHAINS)
    jobs = [Job(prepared, seeded | {"number": number}) for number in numbers]
    tuned = team.do("particle warm-up", jobs, progress)
    results = team.do("particle sampling", [Job(prepared | one, shared) for one in tuned], progress)
    made = {key: np.stack([result[key] for result in results]) for key in results[0]}
    team.record |= {
        **{key: getattr(chosen, key) for key in ("noise", "particles", "binomial", "reestimation")},
        "log_likelihood_sd": preparation.sd if np.isfinite(preparation.sd) else None,
        "acceptance": float(made["particle_draws.accepted"].mean()),
    }
    return prepared | made
