"""Running a model: once or many times."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

from numpy.typing import ArrayLike

from cmpc.analysis.ranges import Vary, ranges_of
from cmpc.analysis.sensitivity.indices import study
from cmpc.analysis.sensitivity.r0_grid import r0_grid
from cmpc.analysis.sensitivity.target import Target
from cmpc.compiler.runtime.inputs import Values
from cmpc.compiler.runtime.simulation import solver_options
from cmpc.results.plotting import PathLike
from cmpc.results.simulation import Simulation

# These bring in much of SciPy, so they wait until a method needs them.
if TYPE_CHECKING:
    from distributed import Client

    from cmpc.analysis.sweeps.design import Grid, Sets
    from cmpc.results import studies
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
        effective_r: bool = False,
        new_cases: bool = False,
        of: str | Iterable[str] | None = None,
    ) -> Simulation:
        """Run the model from its start time.

        Parameters
        ----------
        times : array_like, optional
            When to report, in increasing order. The default is 101 even points.
        params : mapping, optional
            Other values for parameters, by name. A name can be an element, as in ``"beta[child]"``. Arrays of
            values make a batch, and broadcast against each other.
        initial : mapping, optional
            Other initial values, by name.
        scenario : str, optional
            A scenario of the model, to which `params` and `initial` are added.
        rtol, atol : float, optional
            The relative and absolute tolerance of each step.
        method : {"auto", "explicit", "stiff", "rk4", "exact", "tau"}, optional
            The default changes between explicit and stiff steps as needed. The last two are stochastic: Gillespie's
            method and tau-leaping.
        step : float, optional
            A fixed step, which "rk4" needs.
        max_step : float, optional
            The longest step or tau-leap.
        max_steps : int, optional
            When to give up. The default is a million steps, or 200 million events.
        backend : {"auto", "numpy", "native"}, optional
            What runs the model. The default is the C kernel, where it can be built.
        stochastic : bool, optional
            Count whole people, and draw each event at random.
        runs : int, optional
            How many stochastic runs. They are the last axis of the batch.
        seed : int, optional
            Gives the same stochastic runs again.
        effective_r, new_cases : bool, optional
            Add a column of that name: the effective reproduction number; the new infections since the time before.
        of : str or list of str, optional
            Keep only these names, which saves the memory of a large batch. The default is all.

        Returns
        -------
        Simulation
            ``run[name]`` holds any compartment, variable, output, let or named flow at ``run.t``.

        Raises
        ------
        SimulationError
            If a single run fails. The failures of a batch are in ``run.failures``.

        Examples
        --------
        >>> model = cmpc.load("sir")
        >>> model.simulate([0, 10], initial={"S": 0, "I": 100})["I"].round(3)
        array([100.   ,  36.788])
        >>> model.simulate([10, 20], params={"beta": [0.2, 0.3, 0.4]})["I"].shape
        (3, 2)
        """
        options = solver_options(rtol, atol, method, step, max_step, max_steps, stochastic, runs, seed)
        return self._simulator.run(times, params, initial, scenario, options, backend, effective_r, new_cases, of)

    def sweep(
        self,
        vary: "Grid" = None,
        output: PathLike | None = None,
        *,
        samples: int | None = None,
        sets: "Sets" = None,
        sheet: str | None = None,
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
        """Run every combination of some sets of values, a Latin hypercube and a grid.

        Parameters
        ----------
        vary : mapping, optional
            For each name, a list of values as an axis of the grid; or a ``(low, high)`` tuple, or None for its
            declared range, to sample from.
        output : path, optional
            A .csv or .parquet file. A sweep to a file resumes if it was stopped.
        samples : int, optional
            The size of the Latin hypercube.
        sets : path, mapping or DataFrame, optional
            A table with a row for each set of values.
        sheet : str, optional
            Its sheet, if it is a workbook with several.
        keep : str or list of str, optional
            "runs" for whole runs, or any of "final", "peak", "peak_time" and "R0". The default is those four.
        of : str or list of str, optional
            The columns to keep. The default is all.
        times : array_like, optional
            As for `simulate`.
        params, initial, scenario : optional
            Other values, as for `simulate`, with one number for each.
        seed : int, optional
            For the samples, and for stochastic runs.
        backend : {"auto", "numpy", "native"}, optional
            What runs the model. The default is the C kernel, where it can be built.
        client : distributed.Client, optional
            A dask cluster to run on.
        restart : bool, optional
            Discard an unfinished sweep to this output, rather than resume it.
        progress : callable, optional
            Called with the number of runs done, and their total.
        **solver
            The other options of `simulate`.

        Returns
        -------
        Sweep
            ``sweep[name]`` is a column.

        Examples
        --------
        >>> cmpc.load("sir").sweep({"beta": [0.1, 0.2]}, keep="R0")["R0"]
        array([1., 2.])
        """
        from cmpc.analysis.sweeps.design import Design
        from cmpc.analysis.sweeps.running import plan_sweep
        from cmpc.results import sweeps

        setting, path = self._setting(params, initial, scenario), None if output is None else Path(output)
        is_stochastic = bool(solver.get("stochastic")) or solver.get("method") in ("exact", "tau")
        design = Design(setting.system, vary, samples, sets, sheet, seed, is_stochastic)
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
        """Rank the values that R0 or a run is most sensitive to.

        Parameters
        ----------
        of : str, optional
            "R0", or a compartment, output, let or named flow.
        method : {"prcc", "sobol"}, optional
            Partial rank correlations, or Sobol indices.
        vary : mapping or list of str, optional
            Names with their ranges. The default is every name that declares one.
        at : float, optional
            When to read `of`. The default is the model's end.
        peak : bool, optional
            Read its highest value up to that time instead.
        samples : int, optional
            The default is 2,000 for "prcc" and 2,048 for "sobol".
        seed : int, optional
            For the samples.
        params, initial, scenario : optional
            Other values, as for `simulate`, with one number for each.
        backend : {"auto", "numpy", "native"}, optional
            What runs the model. The default is the C kernel, where it can be built.
        progress : callable, optional
            Called with the number of runs done, and their total.

        Returns
        -------
        Sensitivity
            Each index with its 95% interval.

        Examples
        --------
        >>> found = cmpc.load("sir").sensitivity(vary={"beta": (0.1, 1), "gamma": (0.1, 1)}, samples=200)
        >>> found.indices["gamma"]["prcc"]["high"] < 0 < found.indices["beta"]["prcc"]["low"]
        True
        """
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
        """Compute R0 over a grid of two values, for a contour plot.

        Parameters
        ----------
        vary : mapping or list of str, optional
            The two names, with their ranges unless they declare them.
        points : int, optional
            How many values each takes.
        params, initial, scenario : optional
            Other values, as for `simulate`, with one number for each.

        Returns
        -------
        R0Grid
            The values, and R0 at each pair.

        Examples
        --------
        >>> grid = cmpc.load("sir").r0_grid({"beta": (1, 2), "gamma": (1, 4)}, points=2)
        >>> grid.r0
        array([[1.  , 0.25],
               [2.  , 0.5 ]])
        """
        from cmpc.results import studies

        setting, ranges = self._setting(params, initial, scenario), ranges_of(self._compiled.system, vary)
        with self._locating_r0_errors():
            return studies.R0Grid(**vars(r0_grid(setting, ranges, points)))
