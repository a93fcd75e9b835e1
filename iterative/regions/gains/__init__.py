"""Boxes of P, PI, PD and PID gains: grow one, or prove or refute a given one."""
