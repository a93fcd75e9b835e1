"""Delay, phase, gain and disk margins: measure the boundary, then prove boxes inside it."""
