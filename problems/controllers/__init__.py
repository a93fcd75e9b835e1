"""Structures: how a family of controllers becomes one static gain K."""
