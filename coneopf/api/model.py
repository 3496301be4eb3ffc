"""A compiled problem, ready to be solved."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from coneopf.api.bridge import CvxpyModel
from coneopf.api.rolling import RollingSolution
from coneopf.api.solution import Solution
from coneopf.arguments import require_count, share, warn_unused
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.overflow import require_finite
from coneopf.compose.joint import JointProblem
from coneopf.compose.memory import require_room_to_solve
from coneopf.compose.names import SIDES, Positions, locate, names, program_names
from coneopf.compose.problem import Problem
from coneopf.devices.ramps import require_reachable
from coneopf.errors import InputError, unknown
from coneopf.io.atomic import require_free
from coneopf.io.locks import locked_file
from coneopf.io.programs import save_program
from coneopf.methods.benders.plan import Plan
from coneopf.methods.rolling.loop import roll
from coneopf.methods.security.rounds import reported, solve_securely, with_every_outage
from coneopf.methods.security.sample_count import samples_needed
from coneopf.network.network import Network
from coneopf.network.periods import Periods, crossed, require_periods
from coneopf.network.samples import Scenarios, changeable
from coneopf.network.table import as_array
from coneopf.results.problem_result import JointResult, ProblemResult
from coneopf.results.runs import Runs
from coneopf.solve import policy
from coneopf.solve.chunks import Samples
from coneopf.solve.solver import Solver, checked_answer, checked_settings
from coneopf_backends import ConicProgram
from coneopf_backends.settings import DEFAULT_GAP


class Model:
    """A model is a compiled network, which can be solved, changed and solved again.

    `compile` returns one.

    Attributes:
        periods: The `Periods` that it has, or None.
        scenarios: The `Scenarios` that it has, or None.

    Examples:
        >>> print(co.compile(net, "soc").solve().status)
        optimal
    """

    def __init__(self, problem: Problem, scenarios: Scenarios | None) -> None:
        self.scenarios, self.periods = scenarios, problem.periods
        self._problem = problem
        self._solver = Solver()

    @property
    def _assembly(self) -> Assembly:
        return self._problem.assembly

    @cached_property
    def _listed(self) -> Problem:
        return with_every_outage(self._problem)

    @property
    def network(self) -> Network:
        """This is the network that the model solves."""
        return self._assembly.block.network

    @property
    def program(self) -> ConicProgram:
        """This is the program that solvers are given. With scenarios it is tiled on first use.

        With contingencies it lists every outage, and names give the base case's positions.
        """
        return self._listed.program

    @property
    def names(self) -> dict[str, list[str]]:
        """These are the names that `columns` and `rows` take, under those two keys."""
        return {side: names(self._listed, side) for side in SIDES}

    def columns(self, name: str) -> Positions:
        """Return the `Positions` of a variable in `program`.

        Args:
            name: A variable, such as "gen.pg".

        Examples:
            >>> model.columns("gen.pg").unit
            'MW'
        """
        return locate(self._listed, "columns", name)

    def rows(self, name: str) -> Positions:
        """Return the `Positions` of a group of rows in `program`. For cones, they are the first
        rows.

        Args:
            name: A group, such as "bus.p_balance".

        Examples:
            >>> model.rows("bus.p_balance").index.shape
            (8,)
        """
        return locate(self._listed, "rows", name)

    def solution_from(self, x: ArrayLike, z: ArrayLike, tol: float = 1e-8) -> Solution:
        """Turn a point of `program` that you found into a `Solution`.

        Its status is `optimal` if it passes the check, and otherwise `inaccurate`.

        Args:
            x: A value for each column.
            z: A dual value for each row.
            tol: The tolerance of the check.

        Examples:
            >>> from coneopf_backends import solve
            >>> found = solve(model.program)
            >>> print(model.solution_from(found.x, found.z).status)
            optimal
        """
        given = JointResult.of(
            JointProblem((self._listed,)), checked_answer(self.program, x, z, tol)
        )
        return Solution(reported(policy.checked(given)))

    def to_cvxpy(self) -> CvxpyModel:
        """Return the model as variables, constraints and a cost for your own CVXPY problem.

        Examples:
            >>> model.to_cvxpy()["gen.pg"].shape
            (3,)
        """
        return CvxpyModel(self._listed)

    def update(self, changes: Mapping[str, ArrayLike]) -> None:
        """Change input columns in place.

        The next solve passes the changes to the solver that the last one used. With scenarios, a
        value of shape (scenarios, rows) varies by scenario. With periods, one of shape (periods,
        rows) is a profile, unless the scenarios hold that column. After an error nothing has
        changed.

        Args:
            changes: New values by column, in engineering units.

        Examples:
            >>> model.update({"bus.pd": 1.1 * net.bus.pd})
            >>> print(model.solve().objective > sol.objective)
            True
        """
        if not isinstance(changes, Mapping):
            raise InputError('changes must be a mapping such as {"bus.pd": values}')
        plain = {name: as_array(name, changeable(name), v) for name, v in changes.items()}
        scenarios, periods = self.scenarios, self.periods
        for name in changes:
            by_scenario = scenarios and (
                name in scenarios.columns or not periods or plain[name].ndim == 3
            )
            if plain[name].ndim < 2 or not (by_scenario or periods):
                for noun, table in (("scenario", scenarios), ("period", periods)):
                    if table and name in table.columns:
                        raise InputError(f"{name} varies by {noun}: give shape {table[name].shape}")
            elif scenarios and by_scenario:
                scenarios = Scenarios(
                    {**scenarios.columns, name: plain.pop(name)}, scenarios.probability
                )
            elif periods:
                require_periods(name, len(plain[name]), len(periods))
                periods = Periods({**periods.columns, name: plain.pop(name)}, periods.hours)
        network = self.network.set(plain)
        problem = self._problem.changed(network, crossed(network, scenarios, periods), plain)
        require_finite(problem.assembly)
        if any(name.startswith(("gen.", "bus.type")) for name in changes):
            require_reachable(problem.assembly.block)
        self._problem = replace(problem, periods=periods)
        self.scenarios, self.periods = scenarios, periods
        vars(self).pop("_listed", None)

    def solve(
        self,
        solver: str = "auto",
        tol: float | None = None,
        *,
        max_iter: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
        method: str = "auto",
        gap: float = DEFAULT_GAP,
        workers: int = 1,
        executor: Any = None,
        checkpoint: str | PathLike[str] | None = None,
        progress: bool | None = None,
        cvar: float | None = None,
        cvar_weight: float = 1.0,
        relax: bool = False,
    ) -> Solution:
        """Solve the model, check the answer against the data, and return a `Solution`.

        Args:
            solver: "auto" is Clarabel for a small program, and lanes for a large one, for Benders'
                subproblems and for "ac". With integer variables it is HiGHS, or SCIP or MOSEK if
                there are cones. The solution's `solver` says which answered.
            tol: The solver's relative tolerance; by default its own.
            max_iter: The most iterations to take.
            time_limit: The most seconds to take.
            verbose: Whether to print the solver's log.
            options: The solver's own. With "auto", a convex program takes them to Clarabel.
            method: "extensive" solves all scenarios or outages as one program. So does "auto", but
                it screens outages. "benders" decomposes scenarios, takes the arguments below, and
                counts its own iterations for `max_iter`.
            gap: Stop once the objective is within this share of the lower bound. It is for Benders
                and for integer variables, where `time_limit` returns the best point found.
            workers: Threads. Without Benders, lanes shares scenarios, periods and outages among
                them, and a search for integers may use them.
            executor: A `concurrent.futures` executor or Dask client.
            checkpoint: A file that is written after each iteration, and resumed from if it exists.
            progress: Whether to show Benders' iterations and the screening of outages; by default
                only on a terminal.
            cvar: A level such as 0.95, to weigh the mean cost of the worst share 1 - cvar of
                outcomes.
            cvar_weight: The weight of that mean. The rest goes to the mean of all outcomes.
            relax: Let integer variables take any value between their limits.

        Examples:
            >>> print(model.solve("highs", time_limit=60).status)
            optimal
        """
        settings = checked_settings(tol, max_iter, time_limit, verbose, options, gap)
        plan = Plan(gap, workers, executor, checkpoint, progress, cvar, cvar_weight)
        warn_unused("without integer variables", relax=relax and not self._problem.has_integers)
        problem = self._problem.without_integers() if relax else self._problem
        joint = JointProblem((problem,))
        if method == "benders":
            from coneopf.methods.benders.search import decompose  # keeps start-up short

            share("gap", gap)
            problem.require_continuous('the method "benders"')
            require_room_to_solve(self._assembly, method, linked=False)
            self._assembly.block.options.require_convex('the method "benders"')
            if self._assembly.block.options.semidefinite:
                raise InputError('the method "benders" does not take "sdp"; use "extensive" or soc')
            if not self.scenarios:
                raise InputError('the method "benders" needs a model with scenarios')
            warn_unused('with method="benders"', verbose=verbose)
            with locked_file(checkpoint):
                return Solution(decompose(joint, solver, settings, plan))
        if method not in ("auto", "extensive"):
            raise unknown("method", method, ("auto", "extensive", "benders"))
        if not (executor is None and checkpoint is None and cvar is None):
            raise InputError('executor, checkpoint and cvar need the method "benders"')
        idle_bar = bool(progress) and not self._problem.criteria
        wanted, kept = policy.for_joint(solver, settings, joint.held, workers), self._solver
        searched = problem.has_integers
        linked = policy.may_link(wanted) and not searched
        coupled = bool(self._problem.axes or self._problem.criteria)
        idle_threads = workers != 1 and not (searched or (linked and coupled))
        idle_gap = gap != DEFAULT_GAP and not self._problem.has_integers
        warn_unused(
            'without method="benders"', gap=idle_gap, workers=idle_threads, progress=idle_bar
        )
        require_room_to_solve(self._assembly, method, linked=linked)
        self._solver = native = kept if kept == wanted else wanted
        solve = policy.Rounds(native)
        return Solution(solve_securely(joint, solve, method == "extensive", progress))

    def solve_rolling(
        self,
        window: int,
        lookahead: int = 0,
        *,
        solver: str = "auto",
        tol: float | None = None,
        gap: float = DEFAULT_GAP,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
        workers: int = 1,
        checkpoint: str | PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> RollingSolution:
        """Solve the periods a few at a time, and carry storage, ramp and commitment state on.

        `solver`, `tol`, `gap`, `time_limit`, `options` and `workers` are as in `solve`, and apply
        to each window. A window without a
        solution ends the run, as does Ctrl-C, and what is finished is returned. There is no
        `relax`, since a unit that is partly on has no state to carry.

        Each look-ahead ends at `storage.final` if that is set, so a profile of it is a guide curve.
        A cyclic store returns to the level that the first window chose, which must lie within its
        limits there. With scenarios, each carries its own state through the whole horizon.

        A checkpoint may be resumed with another solver or other limits. Where several dispatches
        cost the same, a resumed run may pick another than an unbroken one.

        Args:
            window: The number of periods that are kept from each solve.
            lookahead: The number of further periods that each solve sees.
            checkpoint: A folder that gets a file for each window, and is resumed from if it has
                any.
            progress: Whether to show a bar; by default only on a terminal.

        Examples:
            >>> rolled = co.compile(net, "dc", periods=day).solve_rolling(window=2, lookahead=1)
            >>> rolled.gen.pg.shape, len(rolled.windows)
            ((3, 3), 2)
        """
        if not self.periods:
            raise InputError("solve_rolling needs a model with periods")
        require_count("window", window)
        require_count("lookahead", lookahead, least=0)
        require_count("workers", workers)
        settings = checked_settings(tol, time_limit=time_limit, options=options, gap=gap)
        idle_gap = gap != DEFAULT_GAP and not self._problem.has_integers
        warn_unused("without integer variables", gap=idle_gap)
        native = policy.for_joint(solver, settings, self._assembly.block.options.held, workers)

        def solve(problem: Problem) -> ProblemResult:
            return solve_securely(JointProblem((problem,)), policy.Rounds(native)).members[0]

        folder = None if checkpoint is None else Path(checkpoint)
        rolled = roll(self._problem, int(window), int(lookahead), solve, folder, progress)
        return RollingSolution(rolled)

    def solve_robust(
        self, low: ArrayLike, high: ArrayLike, *, solver: str = "auto", tol: float | None = None
    ) -> Solution:
        """Find a dispatch that stays secure for all wind in a box, with AGC taking up the
        difference.

        It needs the formulation "dc".

        Args:
            low: The least MW of each farm.
            high: The most MW of each farm.
            solver: The back end, or "auto" to let coneopf choose.
            tol: The solver's relative tolerance; by default its own.

        Examples:
            >>> print(model.solve_robust([20, 30], [40, 50]).status)
            optimal
        """
        from coneopf.methods.security import chance

        study = chance.wind_study(self._problem)
        native = policy.for_joint(solver, checked_settings(tol))
        errors = chance.box_errors(self.network, low, high)
        return Solution(JointResult.alone(chance.solve_robust(study, native, self.network, errors)))

    def solve_chance(
        self,
        samples: ArrayLike | Callable[[int], ArrayLike],
        epsilon: float,
        beta: float,
        *,
        discard: int = 0,
        rule: str = "exact",
        solver: str = "auto",
        tol: float | None = None,
    ) -> Solution:
        """Find a dispatch that is secure with probability 1 - epsilon, at a confidence of 1 - beta.

        It needs the formulation "dc".

        Args:
            samples: MW with shape (samples, farms), or a function that draws a given number of
                them.
            epsilon: The probability that the wind may have of breaking a limit.
            beta: The probability that the samples may have of misleading.
            discard: How many samples may be left outside the box, to lower the cost.
            rule: How the samples are counted; see `samples_needed`.
            solver: The back end, or "auto" to let coneopf choose.
            tol: The solver's relative tolerance; by default its own.

        Examples:
            >>> wind = np.random.default_rng(0).uniform([20, 30], [40, 50], (200, 2))
            >>> print(model.solve_chance(wind, epsilon=0.1, beta=1e-3).status)
            optimal
        """
        from coneopf.methods.security import chance

        study = chance.wind_study(self._problem)
        native = policy.for_joint(solver, checked_settings(tol))
        needed = samples_needed(epsilon, beta, len(self.network.wind), discard, rule)
        solved = chance.solve_chance(study, native, self.network, samples, needed, discard)
        return Solution(JointResult.alone(solved))

    def solve_many(
        self,
        samples: Samples,
        solver: str = "auto",
        tol: float | None = None,
        *,
        workers: int = 1,
        keep: Iterable[str] | None = None,
        executor: Any = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
        max_iter: int | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
        differentiable: bool = False,
        gap: float = DEFAULT_GAP,
        relax: bool = False,
    ) -> Runs:
        """Solve once for each sample, leaving the model as it is.

        Limits apply to each sample. Ctrl-C returns what is finished.

        Args:
            samples: Columns of shape (samples, rows), or an iterable that yields such mappings. A
                column may have the model's axes between: (samples, scenarios, periods, rows).
            solver: "auto" takes "lanes" unless there are only a few small convex samples. With
                integer variables or "sdp" it chooses as `solve` does.
            tol: The solver's relative tolerance; by default its own.
            workers: The number of threads.
            keep: The results to keep; by default all but shadow prices and the check's figures.
                "gradient:bus.pd" and "cut:bus.pd" keep gradients under that name, and `Runs.cut()`.
                "bound" keeps `Runs.bound`.
            executor: A `concurrent.futures` executor or a Dask client, to use in place of threads.
            chunk_size: How many samples a worker takes at a time.
            progress: Whether to show a bar; by default only on a terminal.
            max_iter: The most iterations to take.
            time_limit: The most seconds to take.
            options: The solver's own options, by name.
            differentiable: Whether to keep each sample's whole answer, for `Runs.backward`.
            gap: The gap at which a search for integers stops, as in `solve`.
            relax: Whether integer variables may take any value between their limits.

        Examples:
            >>> model.solve_many(loads, keep=["bus.lmp"]).bus.lmp.shape
            (20, 8)
        """
        from coneopf.methods.monte_carlo import solve_many  # keeps start-up short

        settings = checked_settings(tol, max_iter, time_limit, options=options, gap=gap)
        if not self._problem.has_integers:
            warn_unused("without integer variables", gap=gap != DEFAULT_GAP, relax=relax)
        return solve_many(
            self._problem.without_integers() if relax else self._problem,
            samples,
            solver,
            settings,
            workers=workers,
            keep=keep,
            executor=executor,
            chunk_size=chunk_size,
            progress=progress,
            differentiable=differentiable,
        )

    def export(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the program to a file that other solvers can read.

        Args:
            path: A name that ends in `.cbf`, `.cbf.gz` or `.npz`. Only `.npz` keeps the names.
            overwrite: Whether existing files may be replaced.

        Examples:
            >>> model.export("demo.npz")
        """
        require_free(Path(path), overwrite)
        save_program(path, self.program, program_names(self._listed))

    def __repr__(self) -> str:
        block = self._assembly.block
        copies = f", for each of {len(self.scenarios)} scenarios" if self.scenarios else ""
        copies += f", over {len(self.periods)} periods" if self.periods else ""
        size = f"{block.layout.columns} columns and {block.layout.rows} rows{copies}"
        return f"<Model of {self.network.name} ({block.options.formulation}): {size}>"
