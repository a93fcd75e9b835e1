"""Proofs about a user's own LMI, for all coefficients within their rounding.

Centres are exact rationals. Radii are sums of products of nonnegative doubles, rounded upwards.
"""
