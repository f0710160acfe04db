"""Running a model: once, many times, or against data."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

from numpy.typing import ArrayLike

from cmpc.analysis.ranges import Vary, ranges_of
from cmpc.analysis.sensitivity.indices import study
from cmpc.analysis.sensitivity.r0_grid import r0_grid
from cmpc.analysis.sensitivity.target import Target
from cmpc.compiler.runtime.inputs import Values
from cmpc.compiler.runtime.simulation import run_model, solver_options
from cmpc.results.plotting import PathLike
from cmpc.results.simulation import Simulation

# These bring in much of SciPy, so they wait until a method needs them.
if TYPE_CHECKING:
    from distributed import Client

    from cmpc.analysis.fitting.observations import Data, Observe
    from cmpc.analysis.sweeps.design import Grid, Sets
    from cmpc.results import studies
    from cmpc.results.fits import Fit
    from cmpc.results.sweeps import Sweep
from cmpc.model.declarations import Declarations


class SolverOptions(TypedDict, total=False):
    rtol: float
    atol: float
    method: str
    step: float | None
    max_step: float | None
    max_steps: int | None
    stochastic: bool
    runs: int | None


class Runs(Declarations):
    def simulate(
        self,
        times: ArrayLike | None = None,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        rtol: float = 1e-8,
        atol: float = 1e-10,
        *,
        method: str = "auto",
        step: float | None = None,
        max_step: float | None = None,
        max_steps: int | None = None,
        backend: str = "auto",
        stochastic: bool = False,
        runs: int | None = None,
        seed: int | None = None,
    ) -> Simulation:
        """Run from the model's start time, and report at `times`. The arguments are a generated module's."""
        options = solver_options(rtol, atol, method, step, max_step, max_steps, stochastic, runs, seed)
        run = run_model(self._compiled.system, times, params, initial, scenario, options, backend, Simulation)
        run._graph = self._graph
        return run

    def sweep(
        self,
        vary: "Grid" = None,
        output: PathLike | None = None,
        *,
        samples: int | None = None,
        sets: "Sets" = None,
        keep: str | Iterable[str] | None = None,
        of: str | Iterable[str] | None = None,
        times: ArrayLike | None = None,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        seed: int = 0,
        backend: str = "auto",
        client: "Client | None" = None,
        restart: bool = False,
        progress: Callable[[int, int], None] | None = None,
        **solver: Unpack[SolverOptions],
    ) -> "Sweep":
        """Run every combination of the `sets`, the `samples` and the grid, and write them to `output` if it is given.

        In `vary`, a list of values is an axis of the grid, and a `(low, high)` tuple or None a range to sample.
        `client` is a dask `Client`. The other options are those of `simulate`.
        """
        from cmpc.analysis.sweeps.design import Design
        from cmpc.analysis.sweeps.running import plan_sweep
        from cmpc.results import sweeps

        setting, path = self._setting(params, initial, scenario), None if output is None else Path(output)
        is_stochastic = bool(solver.get("stochastic")) or solver.get("method") in ("exact", "tau")
        design = Design(setting.system, vary, samples, sets, seed, is_stochastic)
        options = solver_options(**solver, seed=seed if is_stochastic else None)
        with self._locating_r0_errors():
            schedule = plan_sweep(
                self._compiled, setting, design, keep, of, times, options, backend, sweeps.is_csv(path)
            )
        about = {"model": self.name, "scenario": scenario, "seed": seed, "varied": design.names}
        return sweeps.run_sweep(schedule, path, about, client, restart, progress)

    def sensitivity(
        self,
        of: str = "R0",
        *,
        method: str = "prcc",
        vary: Vary = None,
        at: float | None = None,
        peak: bool = False,
        samples: int | None = None,
        seed: int = 0,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        backend: str = "auto",
        progress: Callable[[int, int], None] | None = None,
    ) -> "studies.Sensitivity":
        """Global indices of R0, or of a name's value `at` a time or at its `peak`. `progress` gets (done, total)."""
        from cmpc.results import studies

        if of == "R0" and (peak or at is not None):
            raise ValueError("R0 has no time or peak; name a compartment or an output instead")
        target = Target(of, self.time[1] if at is None else at, peak, backend)
        setting, ranges = self._setting(params, initial, scenario), ranges_of(self._compiled.system, vary)
        with self._locating_r0_errors():
            return studies.Sensitivity(**vars(study(setting, target, ranges, method, samples, seed, progress)))

    def r0_grid(
        self,
        vary: Vary = None,
        *,
        points: int = 61,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
    ) -> "studies.R0Grid":
        """R0 over two parameters, for a contour plot."""
        from cmpc.results import studies

        setting, ranges = self._setting(params, initial, scenario), ranges_of(self._compiled.system, vary)
        with self._locating_r0_errors():
            return studies.R0Grid(**vars(r0_grid(setting, ranges, points)))

    def fit(
        self,
        data: "Data",
        estimate: Vary,
        observe: "Observe" = None,
        *,
        noise: str = "normal",
        time: str | None = None,
        origin: str | date | None = None,
        starts: int = 8,
        seed: int = 0,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        backend: str = "auto",
    ) -> "Fit":
        """Estimate these names from a CSV, or from a mapping of columns. `observe` is like `{"I": "in_bed"}`."""
        from cmpc.analysis.fitting.observations import read_observations
        from cmpc.results.fits import run_fit

        setting = self._setting(params, initial, scenario)
        observations = read_observations(data, observe, time, origin, noise, setting.system, self._graph.time_unit)
        return run_fit(self._graph, setting, observations, estimate, noise, starts, seed, backend)
