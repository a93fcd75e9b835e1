"""Questions about a given loop or log: ranges, margins, pairing and identification."""
