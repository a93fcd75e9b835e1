"""One file for each claim: its measure, its proof and its sentence."""
