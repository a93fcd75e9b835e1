"""Two pairings of one plant have positive relative gains, but only one survives loop failures."""

import lmisyn

# Example 2.6 of Wang, Ye, Cai and Hang, PID Control for Multivariable Processes.
gain = [
    [8.72, -15.80, 2.98, 2.81],
    [6.54, -20.79, 2.50, -2.92],
    [-5.82, -7.51, -1.48, 0.99],
    [-7.23, 7.86, 3.11, 2.92],
]

diagonal, best = lmisyn.pair(gain, pairing=[0, 1, 2, 3]), lmisyn.pair(gain)
print(diagonal.claim, best, sep="\n")
assert diagonal.ok and not diagonal.dcli["multiple"]["holds"]
assert best.ok and best.dcli["multiple"]["holds"]
