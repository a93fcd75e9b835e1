"""Numerical checks of stated margins, and simulation with true delays."""
