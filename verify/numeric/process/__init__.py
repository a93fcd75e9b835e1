"""Loops with exact delays: stability, sensitivity peaks and step responses."""
