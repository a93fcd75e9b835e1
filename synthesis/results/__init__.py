"""Results: their common base, controllers, files and reports."""
