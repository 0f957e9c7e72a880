"""One lasso for each variable, on a table with far fewer rows than columns."""

from .common import QUICK, TOL, Workload, load_gista, modular_samples


class Neighborhoods(Workload):
    """Without a penalty, StARS chooses one. The gap is the largest of the final lassos'."""

    params = ([0.3, 0.1, None],)
    param_names = ("alpha",)

    def setup(self, alpha: float | None) -> None:
        gista = load_gista(needs="NeighborhoodSelection")
        self.estimator = gista.NeighborhoodSelection(alpha, tol=TOL, random_state=0)
        self.samples = modular_samples(128, 100 if QUICK else 1000, 50)

    def gaps(self) -> float:
        return self.estimator.fit(self.samples).gap_
