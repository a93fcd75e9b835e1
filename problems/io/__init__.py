"""Plants and other data from files, catalogue names and other libraries' objects."""

from .mappings import match_keys, read_mapping
from .plants import PlantLike, load_plant, load_state_space

__all__ = ["PlantLike", "load_plant", "load_state_space", "match_keys", "read_mapping"]
