"""The stability boundary in delays and phases, characteristic roots and disk margins."""
