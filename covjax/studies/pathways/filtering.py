"""The particle filter on a problem: each segment of the model is a stage of the filter."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from covjax.inference import guiding
from covjax.inference.guiding import Guide, Shocks
from covjax.inference.particle_filter import FilterResult, Stage, particle_filter
from covjax.models.arrays import by_group, ratio
from covjax.models.pathways.counts import FLOWS
from covjax.models.pathways.layout import Layout
from covjax.models.pathways.rates import Moment, Rates, make_moments, make_rates
from covjax.models.pathways.state import State, empty_state
from covjax.models.pathways.timeline import Randomness, Stretch
from covjax.observation.panel import Observed, log_likelihoods, project
from covjax.programs import program
from covjax.studies.density import Bound, Vector

# Inside a caller's jit, XLA hands a sum of this many terms to a library that is slow on short axes.
_LARGE_SUM = 4096


class _Particle(NamedTuple):
    state: State | None
    history: tuple[Float[Array, "day part series"], ...]
    """For each panel, the values on the earlier days that a count can cover."""


def run_filter(
    bound: Bound,
    parameters: Vector,
    key: PRNGKeyArray,
    particles: int,
    randomness: Randomness,
    guide: Guide | None = None,
) -> FilterResult:
    """Filter with the particles shared among all the default backend's local devices."""
    return compiled_filter(bound, parameters, key, particles, randomness, guide, *_sharing(bound))


def lower_filter(
    bound: Bound, particles: int, randomness: Randomness, guided: bool = False
) -> jax.stages.Lowered:
    """The program that `run_filter` needs. Compiling it puts it in the cache."""
    parameters, key, guide = jnp.zeros(len(bound.prior.families)), jax.random.key(0), None
    if guided:
        guide = jax.eval_shape(find_guide, bound, parameters, no_shocks(bound.layout))
    chosen = (particles, randomness, guide, *_sharing(bound))
    return compiled_filter.lower(bound, parameters, key, *chosen)


def _sharing(bound: Bound) -> tuple[int | None, tuple[jax.Device, ...] | None]:
    devices = tuple(jax.local_devices())
    batch_size = _cpu_batch(bound.layout) if devices[0].platform == "cpu" else None
    return batch_size, devices if len(devices) > 1 else None


def _cpu_batch(layout: Layout) -> int:
    """Few enough particles to stay in the cache, and to keep the sum over contacts short."""
    variants = _exposed_shapes(layout)[-1][1]
    return int(np.clip((_LARGE_SUM - 1) // (variants * layout.groups**2), 4, 32))


@program(
    *("particles", "randomness", "batch_size", "devices"),
    # XLA uses half of a 512-bit register unless told otherwise, and the draws are all arithmetic.
    xla_cpu_prefer_vector_width=512,
)
def compiled_filter(
    bound: Bound,
    parameters: Vector,
    key: PRNGKeyArray,
    particles: int,
    randomness: Randomness,
    guide: Guide | None = None,
    batch_size: int | None = None,
    devices: tuple[jax.Device, ...] | None = None,
) -> FilterResult:
    """The filter as one program. Its `lineage` can be replayed by `density.daily_counts`."""
    model = _stages(bound, randomness, parameters)
    if guide is not None:
        model = guiding.guided(*model, guide)
    return particle_filter(key, *model, particles, batch_size=batch_size, devices=devices)


@program()
def find_guide(bound: Bound, parameters: Vector, start: Shocks) -> Guide:
    """A guide for the filter with noise on infections, searched for from the shocks `start`."""
    return guiding.find_guide(partial(_stages, bound, None), parameters, start)


def no_shocks(layout: Layout) -> Shocks:
    """The shocks of the expectation model's own path."""
    return [
        jnp.zeros((segment.stop - segment.start, *shape))
        for segment, shape in zip(layout.segments, _exposed_shapes(layout), strict=True)
    ]


def _exposed_shapes(layout: Layout) -> list[tuple[int, ...]]:
    return [
        jax.eval_shape(
            partial(empty_state, layout, segment, drawn=False, detailed=False)
        ).exposed.shape
        for segment in layout.segments
    ]


def _stages(
    bound: Bound, randomness: Randomness | None, parameters: Vector
) -> tuple[_Particle, list[Stage]]:
    """The first particle and the stages. Without `randomness`, a day takes shocks for its key."""
    layout, inputs, panels = bound.layout, bound.inputs_at(parameters), bound.panels_at(parameters)
    rates = make_rates(inputs)

    def enter(stretch: Stretch, particle: _Particle) -> _Particle:
        return _Particle(stretch.enter(particle.state, inputs), particle.history)

    def advance(
        stretch: Stretch,
        noise: Array,
        particle: _Particle,
        today: tuple[Moment, tuple[Observed, ...]],
    ) -> tuple[_Particle, Float[Array, ""]]:
        assert particle.state is not None
        key = noise if randomness else None
        state, counts = stretch.advance_day(rates, particle.state, today[0], key)
        if randomness is None:
            state = _shocked(state, counts[FLOWS.index("infections")], rates, noise)
        log_weight, history = jnp.zeros(()), []
        for panel, observed, earlier in zip(panels, today[1], particle.history, strict=True):
            values = jnp.concatenate([earlier, project(panel, counts[None])])
            log_weight += log_likelihoods(panel.on(observed), values).sum()
            history.append(values[1:])
        return _Particle(state, tuple(history)), log_weight

    rows = jax.tree.map(lambda x: x[:, None], tuple(panel.observed for panel in panels))
    every_day = (make_moments(inputs, layout), rows)
    stretches = [Stretch(layout, segment, randomness) for segment in layout.segments]
    history = tuple(jnp.zeros((panel.window - 1, *panel.weights.shape[:2])) for panel in panels)
    return _Particle(None, history), [
        Stage(partial(enter, stretch), stretch.within(every_day), partial(advance, stretch))
        for stretch in stretches
    ]


def _shocked(
    state: State, infections: Float[Array, " group"], rates: Rates, shocks: Array
) -> State:
    """Add Poisson-sized shocks for a day's infections by established variants."""
    established = state.infections_so_far >= rates.established_infections
    variance = state.exposed * ratio(infections, by_group(state.exposed))
    variance = jnp.where(established[:, None, None] & (variance > 0), variance, 0)
    # The constant keeps the root's gradient finite in empty cells.
    return state._replace(exposed=state.exposed + jnp.sqrt(variance + 1e-12) * shocks)
