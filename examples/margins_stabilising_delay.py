"""An oscillator that is unstable without its delay: x'' = 0.1 x' - 2 x + x(t - L)."""

import lmisyn

system = {"A": [[0, 1], [-2, 0.1]], "A1": [[0, 0], [1, 0]]}
result = lmisyn.margins(system, delays=1.0)
print(result)

low, high = result.delay["box"]["certified"][0]
assert 0.1002 < low < 0.11 and 1.7 < high < 1.7178  # the roots cross at 0.1002 and 1.7178

for delay in (0.0, 1.0, 2.0):
    times, states = result.simulate(delay, duration=60)
    swing = abs(states[times > 50, 0]).max()
    print(f"delay {delay}: the last swing is {swing:.3g}")
    assert (swing < 1) == (low < delay < high)
