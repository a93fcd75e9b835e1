"""Export a semidefinite program in SDPA's sparse format, which nearly every solver reads."""

import numpy as np

from .program import Sdp


def to_sdpa(sdp: Sdp) -> str:
    """The text of a ``.dat-s`` file: minimise cᵀx subject to Σ xᵢ Fᵢ − F₀ ⪰ 0.

    Linear constraints form a last, diagonal block. The format has no equalities, so each becomes
    two inequalities. Every number reads back bit for bit.
    """
    equal, linear = sdp.linear
    diagonal = np.vstack([linear, equal, -equal]).T
    sizes = [F.shape[1] for F in sdp.blocks] + ([-diagonal.shape[1]] if diagonal.size else [])
    entries = [
        (k, block, i + 1, j + 1, F[k, i, j])
        for block, F in enumerate(sdp.blocks, start=1)
        for k, i, j in np.argwhere(np.triu(F))
    ]
    entries += [(k, len(sizes), i + 1, i + 1, diagonal[k, i]) for k, i in np.argwhere(diagonal)]
    lines = [
        str(len(sdp.cost)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(repr(float(c)) for c in sdp.cost),
        *(f"{k} {b} {i} {j} {float(v if k else -v)!r}" for k, b, i, j, v in sorted(entries)),
    ]
    return "\n".join(lines) + "\n"
