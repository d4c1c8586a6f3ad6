"""The scales on which Fay-Herriot fits, and the way back from each.

`moments` gives the mean and the variance of back(θ) for a normal θ. That mean is the
bias-corrected estimate: Slud and Maiti's (2006) for the logarithm, and for the arcsine the
integral of Hadam, Würz and Kreutzmann (2020) in closed form.

A direct estimate that is unbiased before a transformation is biased after it. `forward` takes the
sampling variance ψ on the new scale, and removes that bias to first order; ψ = 0 leaves it in.
"""

from typing import Protocol

import numpy as np

from comarca.methods.arrays import Floats


class Scale(Protocol):
    def forward(self, y: Floats, psi: Floats) -> Floats: ...

    def back(self, z: Floats, psi: Floats | float = 0.0) -> Floats: ...

    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]: ...


class Identity:
    def forward(self, y: Floats, psi: Floats) -> Floats:
        return y

    def back(self, z: Floats, psi: Floats | float = 0.0) -> Floats:
        return z

    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return centre, variance


class Logarithm:
    def forward(self, y: Floats, psi: Floats) -> Floats:
        return np.log(y) + psi / 2

    def back(self, z: Floats, psi: Floats | float = 0.0) -> Floats:
        return np.exp(z - psi / 2)

    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(centre + variance / 2)
        return mean, mean**2 * np.expm1(variance)


class Arcsine:
    """With ψ = 1/(4n), the root is of (successes + ¼)/(n + ½) (Brown, Cai and Zhou 2010)."""

    def forward(self, y: Floats, psi: Floats) -> Floats:
        return np.arcsin(np.sqrt((y + psi) / (1 + 2 * psi)))

    def back(self, z: Floats, psi: Floats | float = 0.0) -> Floats:
        rates: Floats = np.sin(z.clip(0, np.pi / 2)) ** 2
        return rates * (1 + 2 * psi) - psi

    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        centre = centre.clip(0, np.pi / 2)
        mean = (1 - np.cos(2 * centre) * np.exp(-2 * variance)) / 2
        return mean, -np.expm1(-4 * variance) * (1 - np.cos(4 * centre) * np.exp(-4 * variance)) / 8


SCALES: dict[str, Scale] = {"none": Identity(), "log": Logarithm(), "arcsine": Arcsine()}
