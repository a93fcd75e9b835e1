"""Nonsmooth quasi-Newton descent on the true closed-loop norms."""
