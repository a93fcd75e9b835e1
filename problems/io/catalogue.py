"""Plants, Lur'e systems and gain-error models from the literature, by name.

A name from ``sources()`` goes wherever a file does.
"""

from pathlib import Path

from lmisyn.problems.errors import choice

_BOOK = "Wang, Ye, Cai and Hang (2008)"
_LIU = "Liu, Lam, Shen and Shu"

_PLANTS = {
    "aircraft": f"{_BOOK}, section 7.7; {_LIU}, section 4.1",
    "himat": "another name for aircraft",
    "two_state_beta_15": f"{_BOOK}, Example 7.1 with beta = 15",
    "two_state_beta_100": f"{_BOOK}, Example 7.1 with beta = 100",
    "seven_state": f"{_BOOK}, Example 7.2",
    "unstable_first_order": f"{_BOOK}, Example 7.5",
    "gain_range_example": f"{_BOOK}, Example 3.6.1",
    "delay_margin_example": f"{_BOOK}, Examples 4.1 and 4.3",
    "vinante_luyben": f"Vinante and Luyben's column, from {_BOOK}, Example 5.1",
    "wood_berry": "Wood and Berry's distillation column",
    "quasi_pid_five_state": "Shimizu and Tamura, the five-state example",
    "helicopter": f"{_LIU}, Leibfritz's HE1 as they print it",
    "nn17": f"{_LIU}, Leibfritz's NN17 as they print it",
    "nn17_two_outputs": f"{_LIU}, NN17 with two measurements",
}
_SOURCES = {
    **_PLANTS,
    "chua_hua_guan": f"{_BOOK}, Example 8.1, a Lur'e system",
    "chua": f"{_BOOK}, Example 8.2, a Lur'e system",
    **{
        f"{plant}_{kind}_error": f"{_LIU}, {kind} errors in Kp, Ki and Kd for {plant}"
        for plant in ("helicopter", "nn17", "nn17_two_outputs")
        for kind in ("additive", "multiplicative")
    },
}


def sources() -> dict[str, str]:
    """Every name in the catalogue, with the work that it comes from."""
    return dict(_SOURCES)


def plants() -> list[str]:
    """The names of the linear plants, each once."""
    return sorted({path(name).stem for name in _PLANTS})


def path(name: str) -> Path:
    """The JSON file that holds the entry ``name``."""
    choice("catalogue name", name, _SOURCES)
    return (
        Path(__file__).with_name("catalogue_plants")
        / f"{'himat' if name == 'aircraft' else name}.json"
    )
