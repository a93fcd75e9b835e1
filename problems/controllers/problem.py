"""The one problem that every driver solves: a static gain that satisfies templates on models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from lmisyn.problems.arrays import Matrix
from lmisyn.problems.errors import InputError
from lmisyn.problems.models.plant import Plant
from lmisyn.problems.templates import H2, Peak, Poles, Template

from .descriptor import standard
from .gains import GainSpace
from .model import Model
from .structure import Structure
from .uncertainty import GainError, Uncertainty


@dataclass(frozen=True)
class Problem:
    """Minimise the level of ``objective`` within the ``limits``.

    ``coupling`` says how several models share Lyapunov matrices: ``separate`` covers the listed
    models only; ``common`` and ``dependent`` (affine in the vertex weights) cover the hull of the
    first ``vertices`` models, and the rest are points inside it. With ``fastest``, the decay rate
    is maximised instead of a level.
    """

    models: tuple[Model, ...]
    gains: GainSpace
    objective: Template | None
    limits: tuple[Template, ...]
    coupling: str = "separate"
    vertices: int = 0
    fastest: bool = False

    @property
    def templates(self) -> tuple[Template, ...]:
        return self.limits if self.objective is None else (self.objective, *self.limits)

    @property
    def states(self) -> int:
        return self.models[0].plant.states

    @property
    def sampled(self) -> bool:
        return self.models[0].plant.dt is not None

    @property
    def stability(self) -> Poles:
        """The template that asks for nothing but stability."""
        return Poles()._on(self.models[0].plant)

    def with_one_multiplier(self) -> "Problem":
        """The more cautious problem in which all uncertain blocks form one."""
        sizes = [tuple(np.sum(m.blocks, axis=0).tolist()) for m in self.models[:1] if m.blocks]
        return replace(self, models=tuple(replace(m, blocks=tuple(sizes)) for m in self.models))

    def stability_only(self) -> "Problem":
        """The weaker problem of making every nominal loop stable."""
        return Problem(tuple(map(_nominal, self.models)), self.gains, None, (self.stability,))


def _nominal(model: Model) -> Model:
    p = model.plant
    return Model(Plant(p.A, p.B2, p.C2, p.D22, dt=p.dt), model.offset)


def formulate(
    plants: Sequence[Plant],
    structure: Structure,
    gains: GainSpace,
    objective: Template | None,
    limits: Sequence[Template],
    *,
    uncertainty: Uncertainty | None = None,
    gain_error: GainError | None = None,
    interior: Sequence[Plant] = (),
    coupling: str = "separate",
    fastest: bool = False,
) -> Problem:
    """The static-gain problem for a controller family on one or more plants."""
    if gain_error is not None and gain_error.splits_control:
        gains = _one_row_block_each(gains, len(structure.names))
    blocks = tuple(
        block for errors in (uncertainty, gain_error) if errors for block in errors.blocks
    )
    models = []
    for plant in (*plants, *interior):
        if plant.E is not None and objective is None and all(isinstance(t, Poles) for t in limits):
            plant = plant.replace(B1=0 * plant.B1)  # no pole depends on it, but y' might hold w'
        augmented = structure.augment(uncertainty.pull_out(plant) if uncertainty else plant)
        augmented = gain_error.pull_out(augmented) if gain_error else augmented
        models.append(Model(*standard(augmented, (augmented.ncon, augmented.nmeas)), blocks))

    if objective is not None:
        (objective,) = objective._parts(plants[0])
    parts = tuple(dict.fromkeys(part for limit in limits for part in limit._parts(plants[0])))
    if not _is_affine(models, plants):
        coupling = "separate"  # the search sees points of the hull; its proof is left to verify
    problem = Problem(tuple(models), gains, objective, parts, coupling, len(plants), fastest)
    _refuse_unsupported(problem)
    for template in problem.templates:
        if isinstance(template, H2) and not problem.sampled:
            for model in models:
                gains = _without_direct_path(gains, model, template)
    return replace(problem, gains=gains)


def _one_row_block_each(gains: GainSpace, count: int) -> GainSpace:
    """[Kp Ki Kd] as diag(Kp, Ki, Kd). Summing the row blocks gives the gains back."""
    rows, columns = gains.fixed.shape
    own = np.kron(np.eye(count), np.ones((rows, columns // count))) > 0
    entries = gains.fixed.copy()
    entries.flat[gains.free] = np.nan
    parts = ((entries, 0.0), (gains.lower, -np.inf), (gains.upper, np.inf))
    return GainSpace.of(*(np.where(own, np.tile(part, (count, 1)), off) for part, off in parts))


def _refuse_unsupported(problem: Problem) -> None:
    if len({model.plant.states for model in problem.models}) > 1:
        raise InputError("plants whose E differ in rank are not supported")
    if problem.models[0].blocks and any(isinstance(t, Peak) for t in problem.templates):
        raise InputError("peak is not supported together with uncertainty or gain_error")


def _is_affine(models: Sequence[Model], plants: Sequence[Plant]) -> bool:
    """Whether the closed loop is affine in the weights of the plants, as a hull's LMIs need."""
    augmented = [model.plant for model in models]

    def shared(*names: str) -> bool:
        return all(
            np.array_equal(getattr(p, n), getattr(augmented[0], n))
            for p in augmented
            for n in names
        )

    return (
        all(plant.E is None for plant in plants)
        and not models[0].blocks
        and shared("D22")
        and (shared("B2", "D12") or shared("C2", "D21"))
    )


def _without_direct_path(gains: GainSpace, model: Model, template: Template) -> GainSpace:
    """The gains that leave no direct path from w to z, as a finite H2 norm needs."""
    seen, (ncon, nmeas) = model.seen_by(template), gains.fixed.shape
    D11, D12, D21 = seen.D11, seen.D12[:, :ncon], seen.D21[:nmeas]
    options = [(D11 - D12 @ model.offset @ D21, D12, D21)]
    if model.has_feedthrough or model.blocks:
        # The path is then not linear in K; it is also closed if K reads no w, or reaches no z.
        options += [(np.zeros((ncon, D21.shape[1])), np.eye(ncon), D21)]
        options += [(np.zeros((len(D12), nmeas)), D12, np.eye(nmeas))]
    for constant, left, right in options:
        allowed = gains.restricted(constant, left, right)
        if allowed is not None and _path_is_closed(allowed, model, seen):
            return allowed
    raise InputError(
        "the H2 norm is infinite: no allowed gain removes the direct path D11 + D12·K·D21 from w "
        "to z" + " for every error" * bool(model.blocks)
    )


def _path_is_closed(gains: GainSpace, model: Model, seen: Plant) -> bool:
    """Tested at a random gain and error, since the path is a rational function of them."""
    rng = np.random.default_rng(0)
    errors = (rng.normal(size=block) for block in model.blocks)
    K = block_diag(gains.gain(rng.normal(size=gains.size)) - model.offset, *errors)
    K = np.linalg.solve(np.eye(len(K)) - K @ seen.D22, K)
    size: Matrix = np.abs(seen.D11) + np.abs(seen.D12) @ np.abs(K) @ np.abs(seen.D21)
    noise = 1e-13 * np.abs(K).max() * np.abs(seen.D12).sum() * np.abs(seen.D21).sum()
    return bool(np.all(np.abs(seen.D11 + seen.D12 @ K @ seen.D21) <= 1e-9 * size + noise))
