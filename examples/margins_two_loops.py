"""Delay and phase margins of a 2 x 2 loop (Wang, Ye, Cai and Hang 2008, Examples 4.1 and 4.3)."""

import lmisyn

result = lmisyn.margins("delay_margin_example")
print(result)

# The bracket, seen from the spectrum: stable at its lower end, and unstable just past its upper.
common = result.delay["common"]
for delay in (common["certified"], 1.001 * common["exact"]):
    root = result.roots(delay)[0]
    print(f"rightmost root at delay {delay:.6f}: {root:.6f}")
    assert (root.real < 0) == (delay == common["certified"])
