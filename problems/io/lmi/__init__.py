"""Read a user's own LMI, from an SDPA file, PICOS or CVXPY, as a solution's file holds it."""
