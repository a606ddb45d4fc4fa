"""The family of detectors that compare X with Y, on the compiled kernel and with a known law."""

from collections.abc import Sequence
from typing import ClassVar, TypeGuard

from streamproc.arrays import Array
from streamproc.detection.cells import GivenTests, Hypotheses, Model, Tests
from streamproc.detection.detector import Detector, Sizes, Threshold
from streamproc.kernels.matrices import Operands
from streamproc.model.laws.null_law import Form, NullLaw


class SubspaceDetector(Detector):
    """Cells Z, signal Φ and interference Υ are whitened by S + ηΣ (Bayesian) or by S, and then

    X = I + Zᴴ P⊥[Υ] Z        Y = I + Zᴴ P⊥[Φ Υ] Z
    """

    form: ClassVar[Form]  # how it compares the two
    assisted = True

    def statistic(self, cells: Array, scatter: Array, model: Model) -> Array:
        bank = Hypotheses(model.signal[None], model.prior, model.eta, model.basis)
        tests = GivenTests(bank, None, Operands.from_arrays(cells, scatter))
        return tests.compare(self.form, self.bayesian)[:, 0]

    def score_all(self, tests: Tests) -> Array:
        return tests.compare(self.form, self.bayesian)

    def null_law(self, sizes: Sizes) -> NullLaw:
        """The law of X and Y with no target: for R drawn from the prior if Bayesian, else any R."""
        n_pulses, n_cells, n_training, signal_rank, interference_rank, eta = sizes
        noise_rank = n_pulses - signal_rank - interference_rank
        if self.bayesian:
            assert eta is not None
            outside = eta + n_training - n_pulses + n_cells
            return NullLaw(n_cells, signal_rank, noise_rank, outside, outside + noise_rank)
        outside = n_training - noise_rank + n_cells
        return NullLaw(n_cells, signal_rank, noise_rank, outside, outside - signal_rank)

    def null_thresholds(self, pfas: Sequence[float], sizes: Sizes) -> list[Threshold]:
        law = self.null_law(sizes)
        if self.form == "determinant-ratio":
            method = "exact" if law.has_exact_ratio else "saddle point of the null law"
            return [Threshold(law.determinant_ratio_quantile(pfa), 0.0, method) for pfa in pfas]
        method = f"importance sampling of the null law with {law.n_draws} draws"
        return [Threshold(value, error, method) for value, error in law.quantiles(self.form, pfas)]


def is_compiled(plugin: type[Detector]) -> bool:
    """Whether its statistic is just what the kernels give."""
    return plugin.score_all is SubspaceDetector.score_all


def compiled(detector: Detector) -> TypeGuard[SubspaceDetector]:
    return is_compiled(type(detector))
