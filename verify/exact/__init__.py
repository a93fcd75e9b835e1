"""Rational and ball arithmetic: all that ``certified`` and ``infeasible`` rest on."""
