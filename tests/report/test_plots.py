import math

import pytest
from matplotlib.colors import to_rgb
from report.sample_records import failed, misjudged_sweep, paper_row, record, ten_variants, tol_sweep

from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.page.html import Page
from lyapbench.report.plots.profiles import ratios_to_best
from lyapbench.report.plots.saving import figure_bytes, save_plots
from lyapbench.solvers.registry import SOLVERS


def plots(records, kind, **options):
    return [plot for plot in Page(records, **options).plots if plot.kind == kind]


def legend(plot):
    [drawn] = plot.figure.legends
    return {
        text.get_text().strip(): line for text, line in zip(drawn.get_texts(), drawn.get_lines(), strict=True)
    }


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
    estimates = max(lines(plot.figure.axes[0]), key=len)
    assert len(estimates) <= 150 and estimates[-1] == [10000, 1e-4]


def test_a_line_over_N_stays_on_one_machine():
    here = [record(N=100, time_s=1.0), record(N=400, time_s=8.0)]
    (plot,) = plots([*here, record(N=900, environment={"machine": "other"})], "scaling")
    assert max(lines(plot.figure.axes[0]), key=len) == [[100, 1.25], [400, 8.25]]


def test_a_capped_run_has_a_hollow_marker():
    (plot,) = plots([record(N=100), record(N=400, status="timeout", time_s=300.0)], "scaling")
    hollow = [line for line in plot.figure.axes[0].lines if line.get_markerfacecolor() == "white"]
    assert [line.get_xydata().tolist() for line in hollow] == [[[400, 300.25]]]


def test_memory_is_drawn_with_and_without_set_up_beside_its_budget():
    (plot,) = plots([record(N=N, peak_vectors=121.0, total_vectors=430.0) for N in (100, 400)], "memory")
    for axes, vectors in zip(plot.figure.axes, (430, 121), strict=True):
        assert [[100, vectors], [400, vectors]] in lines(axes) and [[0, 120], [1, 120]] in lines(axes)


def test_a_sweep_over_maxmem_has_its_own_plot():
    sweep = [record(maxmem=maxmem, time_s=240 / maxmem) for maxmem in (80, 120, 240)]
    (plot,) = plots(sweep, "maxmem")
    assert [[80, 3.25], [120, 2.25], [240, 1.25]] in lines(plot.figure.axes[0])


def test_several_tols_give_the_error_against_time_and_memory():
    (plot,) = plots(tol_sweep(), "work-precision")
    by_time, by_memory = plot.figure.axes
    assert [[0.3, 0.3], [1.2, 2e-3], [1.5, 8e-4], [2.7, 3e-7]] in lines(by_time)
    assert [[105, 6e-4], [109, 7e-7]] in lines(by_memory)
    assert plots([run for run in tol_sweep() if run.tol == 1e-3], "work-precision") == []
    once = record("mine:f", problem="rail", source="paper", N=79841, tol=1e-3, relative_error=1e-4)
    assert "mine:f" not in legend(*plots([*tol_sweep(), once], "work-precision"))
    assert plots([record(tol=1e-3), record(tol=1e-6)], "work-precision") == []


def test_a_plugin_has_one_colour_in_every_plot_and_it_is_unlike_any_other():
    plugins = [f"mine:solve{number}" for number in range(5)]
    runs = [*(record(name) for name in [*SOLVERS, *plugins]), record(plugins[-1], problem="rail")]
    everyone, alone = map(legend, plots(runs, "overview"))
    assert alone[plugins[-1]].get_color() == everyone[plugins[-1]].get_color()
    colours = {name: to_rgb(everyone[name].get_color()) for name in [*SOLVERS, *plugins]}
    assert len(set(colours.values())) == len(colours)
    assert (
        min(math.dist(colours[one], colours[other]) for one in plugins for other in colours.keys() - {one})
        > 0.25
    )


def test_the_chosen_solver_is_drawn_boldest():
    entries = legend(*plots(paper_row(), "convergence", boldest="restart"))
    assert entries.pop("restart").get_linewidth() > 2 * max(line.get_linewidth() for line in entries.values())


def test_profiles_count_a_miss_as_never():
    def run(solver, N, seconds, **changes):
        return record(solver, N=N, time_s=seconds, setup_s=0.0, **changes)

    runs = [run("compress", 100, 1.0), run("adi", 100, 3.0, peak_vectors=60.7)]
    runs += [run("compress", 200, 0.1, status="tol-missed"), run("adi", 200, 2.0)]
    runs += [run("compress", 300, 1.1), run("adi", 300, 1.0)]
    cases = experiments_of(runs)[0].cases
    assert ratios_to_best(cases, "total_s") == {"compress": [1, math.inf, 1.1], "adi": [3, 1, 1]}
    assert ratios_to_best(cases, "total_vectors") == {"compress": [2, math.inf, 1], "adi": [1, 1, 1]}
    by_time = plots(runs, "profiles")[0].figure.axes[0]
    assert [line.get_ydata()[-1] for line in by_time.lines] == [pytest.approx(2 / 3), 1]


def test_profiles_count_each_converged_run_once_whatever_its_error():
    (plot,) = plots(tol_sweep(), "profiles")
    assert list(legend(plot)) == ["compress (2)", "auto (2)", "cholmod-adi (3)"]
    assert [line.get_ydata()[-1] for line in plot.figure.axes[0].lines] == [1, 1, 1]


def test_a_misjudged_estimate_is_drawn_against_the_true_residual():
    sweep = misjudged_sweep()
    (plot,) = plots(sweep, "misjudged")
    for solver in ("compress", "adaptive"):
        assert [[run.lambda_min_factor, run.residual] for run in sweep if run.solver == solver] in lines(
            plot.figure.axes[0]
        )


def test_the_first_overview_is_of_the_largest_case_with_the_most_solvers():
    first, *_ = plots([*ten_variants(1000), *ten_variants(scale=2), record(N=10**7)], "overview")
    assert first.label == "N 179,776" and [[72, 2.0]] in lines(first.figure.axes[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("run", "kinds"),
    [
        (failed("compress", "crashed"), []),
        (record("pymor-adi", matvecs=None, history=[]), ["overview", "convergence"]),
        (record(status="timeout", residual=None, peak_vectors=None), ["convergence"]),
        (record(time_s=0.0, setup_s=0.0, matvecs=0, residual=0.0, peak_vectors=0.0, history=[]), []),
        (record(r"$\nonsense{$ 模型", problem="$^$", peak_vectors=None), ["convergence"]),
    ],
    ids=["failed", "peer", "timeout", "zeros", "awkward name"],
)
def test_sparse_records_are_drawn_without_a_warning(run, kinds):
    drawn = Page([run]).plots
    assert [plot.kind for plot in drawn] == kinds
    assert all(b"</svg>" in figure_bytes(plot.figure, "svg") for plot in drawn)


def test_plot_files_stay_in_their_folder_and_never_share_a_name(tmp_path):
    runs = [record(problem=name, history=[], residual=None) for name in ("../a b", "A/b")]
    saved = save_plots(Page(runs).plots, tmp_path, ["svg"])
    assert saved == [tmp_path / "a-b-overview-N-179776.svg", tmp_path / "A-b-overview-N-179776--2.svg"]
