"""gista.solve_data, on samples whose covariance is never formed."""

from .common import QUICK, Timed, load_gista, modular_samples, skip_if


class WideData(Timed):
    """Modules of 40 variables, with 160 samples."""

    params = ([5_000, 10_000, 20_000, 40_000],)
    param_names = ("p",)
    repeat = (1, 5, 0.5)
    min_run_count = 1

    def setup(self, p: int) -> None:
        skip_if(QUICK and p > 5_000, "not in the quick pass")
        self.gista = load_gista(needs="solve_data")
        self.samples = modular_samples(160, p, module_size=40)

    def time_solve_data(self, p: int) -> None:
        assert self.gista.solve_data(self.samples, 0.5, standardize=True).converged

    def peakmem_solve_data(self, p: int) -> None:
        self.time_solve_data(p)
