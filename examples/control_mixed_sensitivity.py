"""From a python-control transfer function to a certified PID, and back again."""

import control
import numpy as np

import lmisyn

G = control.tf(1, [1, 3, 3, 1])

# Ask for a sensitivity below 2 and a bandwidth near 0.3, with a control gain below 10.
plant = lmisyn.mixed_sensitivity(G, S="(s/2 + 0.3)/(s + 0.003)", KS=0.1)
result = lmisyn.design(plant, objective="hinf", controller="pid", tau=0.1)
print(result)

# That plant measures r - y, so K goes in an ordinary negative feedback loop.
loop = G * result.controller.to_control()
peak = np.abs(control.feedback(1, loop)(1j * np.geomspace(0.01, 100, 500))).max()
step = control.step_info(control.feedback(loop, 1))
print(f"\npeak of S {peak:.2f}, overshoot {step['Overshoot']:.0f} %")

# The weighted S is below the bound, and its weight is never below 1/2.
assert result.status == "certified" and peak < 2 * result.bound < 2
assert control.feedback(loop, 1).poles().real.max() < 0
