"""The command against PyMC, scikit-learn and GPBoost: `peers.py PATH_OF_THE_COMMAND [pymc] [sklearn] [gpboost]`.

`race` beside this file installs the peers and runs it. The command is timed as a whole process, with its reading of
the table. A peer is timed only in its sampling or fitting call, and not while it compiles.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv

DATA = Path(__file__).parents[2] / "data"
CORES, CHAINS, DRAWS = 2, 4, 1000
Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result of some work, and its wall time."""
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def run(command: str, *arguments: object) -> str:
    """What the command prints."""
    return subprocess.run([command, *map(str, arguments)], check=True, capture_output=True, text=True).stdout


@dataclass
class Basis:
    """A model with an intercept and one squared exponential term on a Hilbert-space basis."""

    table: str
    family: str
    response: str
    inputs: list[str]
    functions: int
    # The scale of the priors on the intercept, the sd and the noise, and the median of those on the lengthscales.
    spread: float
    lengthscales: list[float]
    trials: str | None = None

    def arguments(self) -> list[str]:
        """The model as the command takes it."""
        left = f"{self.response} | trials({self.trials})" if self.trials else self.response
        formula = f"{left} ~ gp({', '.join(self.inputs)}, m={self.functions}, c=2)"
        suffixes = [f".{name}" for name in self.inputs] if len(self.inputs) > 1 else [""]
        priors = [f"intercept=normal(0,{self.spread})", f"gp1.sd=half_normal({self.spread})"]
        priors += [
            f"gp1.lengthscale{suffix}=lognormal({np.log(length)},0.5)"
            for suffix, length in zip(suffixes, self.lengthscales, strict=True)
        ]
        priors += [f"sigma=half_normal({self.spread})"] if self.family == "gaussian" else []
        return [str(DATA / self.table), formula, "--family", self.family, *(f"--prior={prior}" for prior in priors)]

    def in_pymc(self) -> Any:
        """The same model as PyMC's manual writes it, which is non-centred."""
        import pymc as pm

        table = pyarrow.csv.read_csv(DATA / self.table)
        x = np.column_stack([table[name].to_numpy() for name in self.inputs]).astype(float)
        y = table[self.response].to_numpy()
        with pm.Model() as model:
            lengthscale = pm.LogNormal("lengthscale", np.log(self.lengthscales), 0.5, shape=len(self.inputs))
            kernel = pm.HalfNormal("sd", self.spread) ** 2 * pm.gp.cov.ExpQuad(len(self.inputs), ls=lengthscale)
            process = pm.gp.HSGP(m=[self.functions] * len(self.inputs), c=2.0, cov_func=kernel)
            latent = pm.Normal("intercept", 0, self.spread) + process.prior("f", X=x)
            if self.family == "gaussian":
                pm.Normal("y", latent, pm.HalfNormal("sigma", self.spread), observed=y)
            elif self.family == "poisson":
                pm.Poisson("y", pm.math.exp(latent), observed=y)
            else:
                trials = table[self.trials].to_numpy() if self.trials else 1
                pm.Binomial("y", n=trials, logit_p=latent, observed=y.astype(int))
        return model


BASES = [
    Basis("menarche.csv", "binomial", "reached", ["age"], 20, 5, [3], trials="total"),
    Basis("motorcycle.csv", "gaussian", "accel", ["time"], 40, 50, [6]),
    Basis("coal.csv", "poisson", "disasters", ["year"], 40, 1, [20]),
    Basis("diabetes.csv", "bernoulli", "diabetes", ["glucose", "bmi"], 12, 2, [60, 20]),
]


def by_nutpie(model: Any, is_low_rank: bool) -> tuple[Any, float]:
    """The trace and the time of nutpie, with a diagonal or a low-rank metric."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    settings = {"chains": CHAINS, "cores": CORES, "draws": DRAWS, "seed": 1, "progress_bar": False}
    return timed(lambda: nutpie.sample(compiled, low_rank_modified_mass_matrix=is_low_rank, **settings))


def by_numpyro(model: Any) -> tuple[Any, float]:
    """NumPyro compiles within its call, so the time of a run of one draw is taken off."""
    from pymc.sampling.jax import sample_numpyro_nuts

    settings = {"model": model, "chains": CHAINS, "random_seed": 1, "progressbar": False}

    def sample(draws: int) -> Any:
        return sample_numpyro_nuts(draws, tune=draws, compute_convergence_checks=False, **settings)

    sample(1)
    _, compiling = timed(lambda: sample(1))
    trace, seconds = timed(lambda: sample(DRAWS))
    return trace, seconds - compiling


def against_pymc(command: str, _folder: Path) -> None:
    """The least bulk ESS of a hyperparameter in each second. The means of the sd show that the models are the same."""
    import arviz as az

    samplers: dict[str, Callable[[Any], tuple[Any, float]]] = {
        "nutpie": partial(by_nutpie, is_low_rank=False),
        "low-rank": partial(by_nutpie, is_low_rank=True),
        "NumPyro": by_numpyro,
    }
    ratios = []
    for basis in BASES:
        print(basis.table)
        rates = []
        for name, sampler in samplers.items():
            trace, seconds = sampler(basis.in_pymc())
            names = [own for own in ("intercept", "sd", "lengthscale", "sigma") if own in trace.posterior]
            rates.append(min(float(ess.min()) for ess in az.ess(trace, var_names=names).values()) / seconds)
            divergent, sd = int(trace.sample_stats.diverging.sum()), float(trace.posterior["sd"].mean())
            print(f"  {name:10} {rates[-1]:8.1f} a second, in {seconds:5.2f} s; sd {sd:.3g}, {divergent} divergent")
        text, seconds = timed(partial(run, command, "fit", *basis.arguments(), "--json", "--threads", CORES))
        fit = json.loads(text)
        rate = min(parameter["ess_bulk"] for parameter in fit["parameters"].values()) / seconds
        ratios.append(rate / max(rates))
        divergent, sd = fit["divergences"], fit["parameters"]["gp1.sd"]["mean"]
        print(f"  {'eigenfield':10} {rate:8.1f} a second, in {seconds:5.2f} s; sd {sd:.3g}, {divergent} divergent")
        print(f"  {ratios[-1]:.0f} times the best", flush=True)
    print(f"The geometric mean is {geometric_mean(ratios):.0f}.")


def surface(rows: int, inputs: int, is_rough: bool) -> tuple[Any, Any]:
    """Noisy values at scattered points of a sum of random waves, which is nearly a Matérn 1/2 or a smooth GP."""
    random, waves = np.random.default_rng(rows + inputs), 2000
    x = random.uniform(size=(rows, inputs))
    frequencies = random.normal(size=(inputs, waves)) / (0.15 * inputs)
    frequencies /= np.abs(random.normal(size=waves)) if is_rough else 1
    values = np.cos(x @ frequencies + random.uniform(0, 2 * np.pi, waves)).sum(axis=1) * np.sqrt(2 / waves)
    return x, values + 0.2 * random.normal(size=rows)


def by_ml(command: str, folder: Path, x: Any, y: Any, options: str, family: str = "gaussian") -> tuple[float, float]:
    """The log evidence and the time of the command, for a GP with a mean of zero."""
    columns = {f"x{d}": column for d, column in enumerate(x.T)}
    pyarrow.csv.write_csv(pa.table({**columns, "y": y}), folder / "table.csv")
    arguments = [folder / "table.csv", f"y ~ 0 + gp({', '.join(columns)}, {options})", "--method=ml", "--json"]
    text, seconds = timed(partial(run, command, "fit", *arguments, "--family", family, "--threads", CORES))
    return json.loads(text)["log_evidence"], seconds


def compare(title: str, rounds: int, *programs: Callable[[], tuple[float, float]]) -> None:
    """A peer and the command take turns, so that a change in the machine's load meets both."""
    results = zip(*([program() for program in programs] for _ in range(rounds)), strict=True)
    (evidence, seconds), (our_evidence, our_seconds) = (
        (runs[0][0], median(seconds for _, seconds in runs)) for runs in results
    )
    print(
        f"{title}: {seconds:.3f} s against {our_seconds:.3f} s, a ratio of {seconds / our_seconds:.1f};"
        f" log evidence {evidence:.2f} against {our_evidence:.2f}",
        flush=True,
    )


def by_sklearn(x: Any, y: Any) -> tuple[float, float]:
    """The log evidence and the time of scikit-learn, from one start."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    bounds = (1e-6, 1e6)
    kernel = kernels.ConstantKernel(y.var(), bounds) * kernels.RBF(x.std(axis=0), bounds)
    regressor = GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.1 * y.var(), bounds), alpha=0)
    _, seconds = timed(lambda: regressor.fit(x, y))
    return regressor.log_marginal_likelihood_value_, seconds


def against_sklearn(command: str, folder: Path) -> None:
    """Maximum likelihood with a squared exponential kernel."""
    crash = pyarrow.csv.read_csv(DATA / "motorcycle.csv")
    problems = [(crash["time"].to_numpy()[:, None], crash["accel"].to_numpy(), 15)]
    problems += [(*surface(1000, 2, is_rough=False), 3), (*surface(2000, 4, is_rough=False), 1)]
    for x, y, rounds in problems:
        ours = partial(by_ml, command, folder, x, y, "kernel=se")
        compare(f"scikit-learn, {len(y)} rows in {x.shape[1]} inputs", rounds, partial(by_sklearn, x, y), ours)


def by_gpboost(x: Any, y: Any, likelihood: str, neighbours: int) -> tuple[float, float]:
    """The log evidence and the time of GPBoost, with its search for the neighbours."""
    import gpboost

    settings = {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": neighbours}
    make = partial(gpboost.GPModel, gp_coords=x, likelihood=likelihood, num_parallel_threads=CORES, **settings)
    model, seconds = timed(lambda: make().fit(y=y))
    return -model.get_current_neg_log_likelihood(), seconds


def against_gpboost(command: str, folder: Path) -> None:
    """Maximum likelihood for a rough surface with nearest neighbours, for a Gaussian and a binary response."""
    for family, likelihood, neighbours, rows in (
        ("gaussian", "gaussian", 30, 2500),
        ("gaussian", "gaussian", 30, 20_000),
        ("bernoulli", "bernoulli_logit", 20, 2500),
        ("bernoulli", "bernoulli_logit", 20, 10_000),
    ):
        x, y = surface(rows, 2, is_rough=True)
        if family == "bernoulli":
            y = 1.0 * (np.random.default_rng(rows).logistic(size=rows) < 1.5 * y)
        ours = partial(by_ml, command, folder, x, y, f"kernel=matern12, iso=true, neighbours={neighbours}", family)
        compare(f"GPBoost, {rows} {family} rows", 1, partial(by_gpboost, x, y, likelihood, neighbours), ours)


def main(command: str, *peers: str) -> None:
    """Races against the named peers, or against all."""
    # NumPyro runs its chains in parallel only if it sees a device for each.
    os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CHAINS}"
    races = {"pymc": against_pymc, "sklearn": against_sklearn, "gpboost": against_gpboost}
    with tempfile.TemporaryDirectory() as folder:
        for peer in peers or races:
            races[peer](command, Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
