"""The state that a format-1 fit had reached, from its checkpoints.

Those were journals: for each job, the result of every step so far, and then the job's own. Files
were named for a digest of the job's inputs, so here a chain is known by its random key instead.
"""

import base64
import copy
import json
from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import jax
import numpy as np

from covjax.execution.costs import Record, charge
from covjax.inference.transport.maps import to_positions
from covjax.problem.problem import Problem
from covjax.store.arrays import Arrays, select
from covjax.store.checkpoints import PLAN, Checkpoint, read_json
from covjax.store.names import has_reached, stored_map
from covjax.store.older import format1


class Journals:
    def __init__(self, folder: Path, note: Callable[[str], None]) -> None:
        self.steps: dict[str, list[Arrays]] = defaultdict(list)
        self.results: dict[str, list[Arrays]] = defaultdict(list)
        self.cpu: dict[str, float] = defaultdict(float)
        for path in sorted(set(folder.glob("*.json.gz")) - {folder / PLAN}):
            task = path.name.rsplit("-", 2)[0].replace("-", " ")
            if (piece := read_json(path)) is None:
                note(f"{path} is damaged, so the fit goes on from the checkpoint before it.")
                continue
            self.cpu[task] += piece["cpu"]
            self.steps[task] += [select(_arrays(one), "step") for one in piece.get("entries", ())]
            self.results[task] += [_arrays(piece["result"])] if "result" in piece else []

    def add_to(self, saved: Checkpoint, problem: Problem, settings: Any) -> Checkpoint:
        """`saved` is the fit's beginning, or the finished run that it was extending."""
        record, arrays = copy.deepcopy(saved.record), saved.arrays
        for task, cpu in self.cpu.items():
            charge(record, task, cpu)
        for found in self.results["mode"]:
            arrays = arrays | format1.upgrade_shape(found) | {"mode": found["parameters"]}
            record |= {
                "log_likelihood_at_mode": float(found["log_likelihood"]),
                "mode_settled": bool(found["settled"]),
                "nearly_normal": bool(found["nearly_normal"]),
                "gradient_evaluations": {"mode": int(found["evaluations"])},
            }
        if not has_reached(arrays, "mode"):
            return Checkpoint(record, arrays)
        seeds = [
            jax.random.fold_in(jax.random.key(settings.seed), number)
            for number in range(settings.chains or format1.CHAINS)
        ]
        keys = [jax.random.key_data(jax.random.split(seed)[1]) for seed in seeds]
        arrays = self._nuts(record, arrays, problem, keys)
        rows = [_block_row(one) for one in self.steps["block sampling"]]
        tuned = [select(one, "block_chain") for one in self.results["adaptation"]]
        arrays = _with_tracks(arrays, "amgs", keys, tuned, rows)

        for prepared in self.results["particle trials"]:
            arrays = arrays | format1.upgrade_shape(prepared)
        rows = [_particle_row(one) for one in self.steps["particle sampling"]]
        tuned = [select(one, "particle_chain") for one in self.results["particle warm up"]]
        keys = [jax.random.key_data(jax.random.split(seed, 3)[2]) for seed in seeds]
        if has_reached(arrays, "particle trials"):
            arrays = _with_tracks(arrays, "pmcmc", keys, tuned, rows)
        return Checkpoint(record, arrays)

    def _nuts(self, record: Record, arrays: Arrays, problem: Problem, keys: list) -> Arrays:
        ends = _by_chain(self.results["warm up"])
        ends = [end for end in ends if any(np.array_equal(end["chains.key"], k) for k in keys)]
        # Of the maps that were learnt, the last is that which takes a tuned chain to its place.
        for learnt in map(format1.upgrade_map, self.results["learning"] if ends else ()):
            position = to_positions(stored_map(learnt), ends[0]["chains.position"])[0]
            if np.allclose(position, ends[0]["path"][-1], rtol=1e-9):
                # If the mode had a shear, sampling kept that, and ignored the learnt bend.
                arrays = arrays | {key: learnt[key] for key in learnt.keys() & arrays.keys()}
        tuned = [select(end, "chains") for end in ends]
        if tuned:
            record["gradient_evaluations"]["warm-up"] = int(sum(one["gradients"] for one in tuned))

        shape, rows = stored_map(arrays), []
        for step in _by_chain(self.steps["sampling"]):
            draw = select(step, "transition")
            draw["coordinates"], _ = draw.pop("position"), draw.pop("gradient")
            position = to_positions(shape, draw["coordinates"])[0]
            draw["parameters"] = np.asarray(problem.bound.prior.constrain(position))
            rows.append((select(step, "chains"), draw))
        return _with_tracks(arrays, "nuts", keys, tuned, rows)


def _with_tracks(
    arrays: Arrays, stage: str, keys: list, tuned: list[Arrays], rows: list[tuple[Arrays, Arrays]]
) -> Arrays:
    """`rows` are chains' states, each with the draw that it gave. All chains must be tuned."""
    tracks = []
    for number, key in enumerate(keys):
        earlier = select(arrays, f"{stage}_tracks.tuple{number}")
        made = [draws] if (draws := select(earlier, "draws")) else []
        state = select(earlier, "chain") or next((one for one in tuned if _is_of(one, key)), {})
        if not state:
            return arrays
        own = sorted((row for row in rows if _is_of(row[0], key)), key=lambda row: _count(row[0]))
        for later, draw in own:
            # A damaged file leaves a gap, and nothing after that can be used.
            if _count(later) != _count(state) + 1:
                continue
            # When too many diverged, the steps were shortened and the draws so far dropped.
            if stage == "nuts" and not np.isclose(_step(later), _step(state)):
                made = []
            state = state | later
            made.append({name: value[None] for name, value in draw.items()})
        draws = {name: np.concatenate([one[name] for one in made]) for name in next(iter(made), ())}
        tracks.append(format1.upgrade_track(stage, number, state, draws))
    return reduce(dict.__or__, tracks, arrays)


def _block_row(step: Arrays) -> tuple[Arrays, Arrays]:
    log_density = step["state.log_likelihoods"].sum() + step["state.log_priors"].sum()
    draw = {key: step[key] for key in ("parameters", "acceptance_rate")}
    return {k: v for k, v in step.items() if k not in draw}, draw | {"log_density": log_density}


def _particle_row(step: Arrays) -> tuple[Arrays, Arrays]:
    names = ("parameters", "log_likelihood", "lineage")
    draw = {name: step[f"chain.state.kept.tuple{n}"] for n, name in enumerate(names)}
    return select(step, "chain"), draw | {"accepted": step["info.is_accepted"]}


def _by_chain(batches: list[Arrays]) -> list[Arrays]:
    """NUTS's jobs had a leading axis of chains."""
    return [
        {key: rows[number] for key, rows in one.items()}
        for one in batches
        for number in range(len(one["chains.key"]))
    ]


def _is_of(state: Arrays, key: np.ndarray) -> bool:
    return np.array_equal(state.get("key", state.get("state.key", ())), key)


def _count(state: Arrays) -> int:
    return next(int(state[k]) for k in ("transitions", "steps", "state.batches") if k in state)


def _step(state: Arrays) -> np.ndarray:
    return np.exp(state["tuning"][1]) if "tuning" in state else state["step"]


def _arrays(text: str) -> Arrays:
    return {
        name: np.frombuffer(base64.b64decode(content), kind).reshape(shape).copy()
        for name, (kind, shape, content) in json.loads(text).items()
    }
