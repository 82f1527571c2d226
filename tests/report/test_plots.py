import pytest
from report.sample_records import failed, misjudged_sweep, paper_row, record, ten_variants, tol_sweep

from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.plots.of_experiment import plots_of
from lyapbench.report.plots.overview import overview_plot
from lyapbench.report.plots.saving import figure_bytes, save_plots
from lyapbench.solvers.registry import SOLVERS


def plots(records, kind):
    return [
        plot for experiment in experiments_of(records) for plot in plots_of(experiment) if plot.kind == kind
    ]


def lines(axes):
    return [line.get_xydata().tolist() for line in axes.lines]


def test_convergence_shows_the_estimates_and_the_true_residual():
    run = record(residual=9e-7)
    (plot,) = plots([run], "convergence")
    spans = ("matvecs", 0, 658), ("seconds", 0.25, 2.25)
    for axes, (key, start, end) in zip(plot.figure.axes, spans, strict=True):
        assert [[start + check[key], check["estimate"]] for check in run.history] in lines(axes)
        assert [[end, 9e-7]] in lines(axes)


def test_a_long_history_is_thinned_and_keeps_its_end():
    history = [{"matvecs": step, "seconds": step / 10, "estimate": 1 / step} for step in range(1, 10001)]
    (plot,) = plots([record(history=history)], "convergence")
    estimates = lines(plot.figure.axes[0])[0]
    assert len(estimates) <= 150 and estimates[-1] == [10000, 1e-4]


def test_a_line_over_N_stays_on_one_machine():
    here = [record(N=100, time_s=1.0), record(N=400, time_s=8.0)]
    (plot,) = plots([*here, record(N=900, environment={"machine": "other"})], "scaling")
    assert max(lines(plot.figure.axes[0]), key=len) == [[100, 1.25], [400, 8.25]]


def test_a_capped_run_has_a_hollow_marker():
    (plot,) = plots([record(N=100), record(N=400, status="timeout", time_s=300.0)], "scaling")
    hollow = [line for line in plot.figure.axes[0].lines if line.get_markerfacecolor() == "white"]
    assert [line.get_xydata().tolist() for line in hollow] == [[[400, 300.25]]]


def test_memory_is_drawn_beside_its_budget():
    (plot,) = plots(paper_row(), "memory")
    assert [line[0][0] for line in lines(plot.figure.axes[0])] == [120, 121.4, 121.4, 260]


def test_a_sweep_over_maxmem_has_its_own_plot_and_one_convergence_plot():
    sweep = [record(maxmem=maxmem, time_s=240 / maxmem) for maxmem in (80, 120, 240)]
    (plot,) = plots(sweep, "maxmem")
    assert [[80, 3.25], [120, 2.25], [240, 1.25]] in lines(plot.figure.axes[0])
    assert [plot.label for plot in plots(sweep, "convergence")] == ["N 179,776, maxmem 120"]


def test_several_tols_give_the_error_against_time_and_memory():
    (plot,) = plots(tol_sweep(), "work-precision")
    by_time, by_memory = plot.figure.axes
    assert [[0.3, 0.3], [1.2, 2e-3], [1.5, 8e-4], [2.7, 3e-7]] in lines(by_time)
    assert [[105, 6e-4], [109, 7e-7]] in lines(by_memory)
    assert plots([run for run in tol_sweep() if run.tol == 1e-3], "work-precision") == []
    assert plots([record(tol=1e-3), record(tol=1e-6)], "work-precision") == []


def test_every_solver_and_plugin_has_a_colour_of_its_own():
    names = [*SOLVERS, "mine.py:one", "mine.py:other"]
    (plot,) = plots([record(name) for name in names], "memory")
    _, *points = plot.figure.axes[0].lines
    assert len({point.get_color() for point in points}) == len(names)


def test_a_misjudged_estimate_is_drawn_against_the_true_residual():
    sweep = misjudged_sweep()
    (plot,) = plots(sweep, "misjudged")
    for solver in ("compress", "adaptive"):
        assert [[run.lambda_min_factor, run.residual] for run in sweep if run.solver == solver] in lines(
            plot.figure.axes[0]
        )


def test_the_overview_places_each_problems_largest_contest_by_its_totals():
    runs = [
        *ten_variants(1000),
        *ten_variants(scale=2),
        record(N=10**7),
        record(problem="rail", total_vectors=900),
    ]
    laplacian, rail = overview_plot(experiments_of(runs)).figure.axes
    assert [[72, 2.0]] in lines(laplacian) and len(lines(laplacian)) == 10 + 1
    assert [[121.4, 2.25]] in lines(rail) and [[121.4, 2.25], [900, 2.25]] in lines(rail)
    assert overview_plot(experiments_of([failed("compress", "crashed")])) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("run", "kinds"),
    [
        (failed("compress", "crashed"), []),
        (record("pymor-adi", matvecs=None, history=[]), ["convergence", "memory"]),
        (record(status="timeout", residual=None, peak_vectors=None), ["convergence"]),
        (record(time_s=0.0, setup_s=0.0, matvecs=0, residual=0.0, peak_vectors=0.0, history=[]), []),
        (record(r"$\nonsense{$ 模型", problem="$^$", peak_vectors=None), ["convergence"]),
    ],
    ids=["failed", "peer", "timeout", "zeros", "awkward name"],
)
def test_sparse_records_are_drawn_without_a_warning(run, kinds):
    drawn = list(plots_of(experiments_of([run])[0]))
    assert [plot.kind for plot in drawn] == kinds
    assert all(b"</svg>" in figure_bytes(plot.figure, "svg") for plot in drawn)


def test_plot_files_stay_in_their_folder_and_never_share_a_name(tmp_path):
    runs = [record(problem=name, history=[], residual=None) for name in ("../a b", "A/b")]
    drawn = [plot for experiment in experiments_of(runs) for plot in plots_of(experiment)]
    assert save_plots(drawn, tmp_path, ["svg"]) == [
        tmp_path / "a-b-memory.svg",
        tmp_path / "A-b-memory-2.svg",
    ]
