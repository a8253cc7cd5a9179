"""A scalar that the flow stirs and that diffuses: dc/dt = -u . grad c + D lap c."""

import numpy as np

from mizzle.extend import Floats, GridModule, SpecialPars, diagnostic, positive


class ScalarPars(SpecialPars):
    diffusivity: float = positive(0.01, "m^2/s", "Of the scalar.")


class Scalar(GridModule):
    PARAMETERS = ScalarPars
    VARIABLES = ("cc",)

    def initial(self, x: Floats, y: Floats, z: Floats) -> dict[str, Floats]:
        return {"cc": 1.0 + np.cos(x)}

    def rhs(self, t: float) -> dict[str, Floats]:
        return {"cc": self.pars.diffusivity * self.laplacian("cc") - self.advection("cc")}

    def longest_step(self) -> float:
        return 0.25 / (self.pars.diffusivity * sum(q**2 for q in self.grid.inverse_spacing))

    @diagnostic("Mean of the scalar.")
    def ccm(self) -> float:
        return self.mean(self["cc"])

    @diagnostic("Root mean square of its departure from the mean.")
    def ccrms(self) -> float:
        return self.mean((self["cc"] - self.ccm()) ** 2) ** 0.5
