"""Identify a heater from a noisy pulse test, logged by the clock while the room cools down."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lsim

import lmisyn

# The heater is 0.8 exp(-20 s) / (90 s + 1), from per cent of power to degrees.
seconds = np.arange(0, 1200, 2.0)
pulse = 15.0 * ((seconds >= 100) & (seconds < 500))
_, rise, _ = lsim(([0.8], [90, 1]), np.roll(pulse, 10), seconds, interp=False)
noise = 0.1 * np.random.default_rng(0).standard_normal(len(seconds))
temperature = 55 + rise - seconds / 600 + noise

start = datetime(2024, 3, 4, 9, 30)
rows = [
    f"{start + timedelta(seconds=t):%H:%M:%S};{40 + u:.1f};{y:.2f}".replace(".", ",")
    for t, u, y in zip(seconds, pulse, temperature, strict=True)
]
Path("heater.csv").write_text("\n".join(["Time;Power [%];Water [°C]", *rows]), encoding="cp1252")

result = lmisyn.identify("heater.csv", inputs="power", outputs="water")
print(result)
result.save("heater.json")  # a plant file for pair, tune and design

heater = result.plant[0, 0]
assert result.ok and np.allclose([heater.dc_gain, heater.den[0], heater.delay], [0.8, 90, 20], 0.1)
