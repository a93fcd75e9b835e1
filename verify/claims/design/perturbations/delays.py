"""Delays in a plant's ``Ad`` and ``Bd``, or else in its controls. No Padé model is involved."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmisyn.verify.documents.design_problem import Blocks, delayed_terms, indices
from lmisyn.verify.documents.fields import FormatError, Matrix
from lmisyn.verify.exact.closed_loop import ClosedLoop, IllPosed, Interconnection
from lmisyn.verify.exact.delays import krasovskii
from lmisyn.verify.exact.delays.functionals import MAX_ORDER
from lmisyn.verify.exact.delays.krasovskii import Motion, Variables, form, selectors
from lmisyn.verify.exact.inequalities import diagonal
from lmisyn.verify.exact.matrix import AnyMatrix, Exact, Number, Reading, read_number, stack
from lmisyn.verify.exact.perturbed import close_around, signals_of, system_matrix

from .base import Conditions, Lift, PerturbationClaim, in_words, require_small


class _DelayedLoop(NamedTuple):
    """Signals in terms of x, each delayed signal, e, and each e(t − L_k) that is needed.

    If w enters a delay, it is f + e, where its slow part f is among the states. Otherwise it is e.
    """

    motion: Motion
    z: Exact
    w: Exact
    e: Exact
    earlier: list[Exact]


class DelaysClaim(PerturbationClaim):
    def conditions(self, link: Interconnection, plant: Blocks, read: Reading) -> Conditions:
        """With a level, T (zᵀz − level² wᵀw) and ∫ eᵀW e over each delay join the functional."""
        claim, order = self.claim, self.claim.order or 0
        longest = [read_number(read, L) for L in claim.longest or ()]
        if link.problem.dt is not None or not longest or min(longest) <= 0:
            raise FormatError("delays need a continuous plant, and each a positive 'longest'")
        if not 0 <= order <= (MAX_ORDER if claim.rate is None else 1):
            raise FormatError(f"the order must be 0 to {MAX_ORDER}, and 0 or 1 with a rate")
        speed = read_number(read, 1.0 if claim.rate == "any" else claim.rate or 0.0)
        if speed < 0:
            raise FormatError("the rate of a delay cannot be negative")
        slope, loop = speed if speed < 1 else None, self._loop(link, plant, read)
        if loop.earlier and slope is None:
            raise IllPosed("w passes through a delay that may stand still in its past")
        if claim.rate is None:
            shapes, lines = krasovskii.constant_shapes(loop.motion, order), order
            corners = 2 ** (len(longest) * bool(order))
        else:
            shapes = krasovskii.varying_shapes(loop.motion, order, slope is not None)
            corners = krasovskii.varying_count(len(longest), order, slope is not None)
            lines = 1 + 2 * order
        require_small(loop.motion.side(lines), corners)
        shapes |= {"T": [1] * bool(self.level), "W": [loop.w.shape[0]] * len(loop.earlier)}

        def positive(at: Variables, lift: Lift) -> Iterator[AnyMatrix]:
            supply = None
            for T in at["T"]:
                z, w = lift(loop.z), lift(loop.w * read_number(read, self.level or 0.0))
                supply = form(diagonal(*[T] * z.shape[0]), z) - form(diagonal(*[T] * w.shape[0]), w)
            for W, earlier in zip(at["W"], loop.earlier, strict=True):
                supply += form(W, lift(loop.e)) - form(W, lift(earlier)) * (1 - speed)
            motion = Motion(lift(loop.motion.rate), [*map(lift, loop.motion.signals)], supply)
            yield from (*at["T"], *at["W"])
            if claim.rate is None:  # at order 0 the bound only grows with each delay
                ranges = [(0 * L if order else L, L) for L in longest]
                yield from krasovskii.constant(motion, ranges, order, at)
            else:
                yield from krasovskii.varying(motion, longest, slope, order, at)

        return Conditions(shapes, positive)

    def _loop(self, link: Interconnection, plant: Blocks, read: Reading) -> _DelayedLoop:
        """Close the loop without delay, around channels p_k = q_k(t − L_k) − q_k(t)."""
        S, into, out = self._channels(plant, read)
        (nz, nw), n, (_, u, z, y) = plant["D11"].shape, len(plant["A"]), signals_of(plant)
        inputs = indices(self.claim.inputs, "inputs", nw) if self.level is not None else ()
        outputs = indices(self.claim.outputs, "outputs", nz) if self.level is not None else ()
        if self.level is not None and not (self.level > 0 and inputs and outputs):
            raise FormatError("a level must be positive, and needs w and z")
        entering = np.hstack([S[:, [n + i for i in inputs]], *into])
        loop = close_around(link, plant, S, entering, np.vstack([z[[*outputs]], *out, y]), read)
        n, widths = loop.states, [len(q) for q in out]
        of_w, *of_p = selectors(Exact, [len(inputs), *widths])
        of_z, *of_q, of_y = selectors(Exact, [len(outputs), *widths, len(y)])
        if not (stack(of_q) @ loop.D @ stack(of_p).T).is_zero():
            raise IllPosed("a delayed signal feeds itself with no lag between")

        direct = [q @ loop.D @ of_w.T for q in of_q]
        late = [len(inputs) * (not D.is_zero()) for D in direct]
        first, last = n - link.controller_states, n
        if any(late):
            loop = _with_slow_part(loop, of_w, 2 / read_number(read, max(self.claim.longest or ())))
            n = loop.states

        # Besides q, the functional may weigh all that the controller reads. Any rows are sound.
        known = stack([of_y @ loop.C, Exact.eye(n)[first:last, :]])
        signals, picks = [], []
        for rows, q in zip(out, of_q, strict=True):
            own = q @ loop.C
            more = stack([own, known]) if (rows @ u.T).any() else own
            is_whole = more.shape[0] >= n
            signals.append(Exact.eye(n) if is_whole else more)
            picks.append(own if is_whole else Exact(np.eye(len(rows), more.shape[0])))
        x, *parts = selectors(Exact, [n, *(C.shape[0] for C in signals), len(inputs), *late])
        e, earlier = parts[len(out)], parts[len(out) + 1 :]
        p = [pick @ (d - C @ x) for pick, d, C in zip(picks, parts, signals, strict=False)]
        for k in np.flatnonzero(late):
            p[k] += direct[k] @ (earlier[k] - e)
        v = stack([e, *p])
        motion = Motion(loop.A @ x + loop.B @ v, signals)
        needed = [earlier[k] for k in np.flatnonzero(late)]
        w = e + x[last:, :] if any(late) else e
        return _DelayedLoop(motion, of_z @ (loop.C @ x + loop.D @ v), w, e, needed)

    def _channels(self, plant: Blocks, read: Reading) -> tuple[Matrix, list[Matrix], list[Matrix]]:
        """The system matrix without delay; and for each delay, where p enters and what q is."""
        count, terms = len(self.claim.longest or ()), delayed_terms(self.document.plant)
        (n, ncon), (x, u, _, _) = plant["B2"].shape, signals_of(plant)
        if count not in ([len(terms) - 1] if terms else [1, ncon]):
            raise FormatError("'longest' must hold one number for each delay")
        if not terms:
            S = system_matrix(plant, read)
            return S, np.hsplit(S[:, -ncon:], count), np.vsplit(u, count)
        (A, B), *delayed = terms
        S, into, out = system_matrix({**plant, "A": A, "B2": B}, read), [], []
        for Ad, Bd in delayed:
            rows, columns = Ad.any(axis=1), Bd.any(axis=0)
            Ad, Bd = read(Ad).entries(), read(Bd).entries()
            S[:n, :n] += Ad
            S[:n, -ncon:] += Bd
            entry = np.hstack([np.eye(n, dtype=int)[:, rows], Bd[:, columns]])
            into.append(np.vstack([entry, np.zeros((len(S) - n, entry.shape[1]), int)]))
            out.append(np.vstack([Ad[rows] @ x, u[columns]]))
        return S, into, out

    def words(self) -> str:
        longest, rate = self.claim.longest or [], self.claim.rate
        one, box = len(longest) == 1, in_words((0.0, L) for L in longest)
        whose = "" if self.document.plant.Ad else " of the controls"
        if rate is None:
            return f"for {'every constant delay' if one else 'all constant delays'}{whose} in {box}"
        what = f"every delay{whose} that varies" if one else f"all delays{whose} that vary"
        pace = "at any rate" if rate == "any" else f"with |dL/dt| ≤ {rate!r}"
        return f"for {what} {'independently ' * (not one)}in {box} {pace}"


def _with_slow_part(loop: ClosedLoop, of_w: Exact, rate: Number) -> ClosedLoop:
    """The loop with w = f + e and the further states f' = ``rate`` e. Any rate is sound."""
    still = Exact.zeros(of_w.shape[0], loop.states)
    A = Exact.block([[loop.A, loop.B @ of_w.T], [still, None]])
    B, C = stack([loop.B, of_w * rate]), Exact.block([[loop.C, loop.D @ of_w.T]])
    return replace(loop, A=A, B=B, C=C)
