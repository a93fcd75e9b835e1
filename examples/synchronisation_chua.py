"""Make one chaotic Chua circuit follow another (the book's Examples 8.1 and 8.2)."""

import numpy as np

from lmisyn import synchronise

for circuit, controller in (("chua_hua_guan", "pd"), ("chua", "pid")):
    result = synchronise(circuit, controller=controller, min_decay=1.2)
    run = result.simulate(master=[0.1, 0.1, 0.1], slave=[-1, 0.5, 2], duration=10)
    sizes = np.linalg.norm(run.error, axis=1)
    print(result, end="\n\n")
    print(f"{circuit}: the error falls from {sizes[0]:.2f} to {sizes[-1]:.1e} in 10 s", end="\n\n")
    assert result.status == "certified" and result.bound >= 1.2 and sizes[-1] < 1e-4
