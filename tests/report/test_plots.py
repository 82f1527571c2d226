import pytest
from report.sample_records import failed, paper_row, record

from lyapbench.report.cases import experiments_of
from lyapbench.report.plot_files import save_plots
from lyapbench.report.plot_style import figure_bytes
from lyapbench.report.plots import plots_of


def plots(records, kind):
    (experiment,) = experiments_of(records)
    return [plot for plot in plots_of(experiment) if plot.kind == kind]


def lines(axes):
    return [line.get_xydata().tolist() for line in axes.lines]


def test_convergence_shows_the_estimates_and_the_true_residual():
    run = record(residual=9e-7)
    (plot,) = plots([run], "convergence")
    for axes, key, end in zip(plot.figure.axes, ("matvecs", "seconds"), (658, 2.0), strict=True):
        assert [[check[key], check["estimate"]] for check in run.history] in lines(axes)
        assert [[end, 9e-7]] in lines(axes)


def test_a_long_history_is_thinned_and_keeps_its_end():
    history = [{"matvecs": step, "seconds": step / 10, "estimate": 1 / step} for step in range(1, 10001)]
    (plot,) = plots([record(history=history)], "convergence")
    estimates = lines(plot.figure.axes[0])[0]
    assert len(estimates) <= 150 and estimates[-1] == [10000, 1e-4]


def test_a_line_over_N_stays_on_one_machine():
    here = [record(N=100, time_s=1.0), record(N=400, time_s=8.0)]
    (plot,) = plots([*here, record(N=900, environment={"machine": "other"})], "scaling")
    assert max(lines(plot.figure.axes[0]), key=len) == [[100, 1.0], [400, 8.0]]


def test_a_capped_run_has_a_hollow_marker():
    (plot,) = plots([record(N=100), record(N=400, status="timeout", time_s=300.0)], "scaling")
    hollow = [line for line in plot.figure.axes[0].lines if line.get_markerfacecolor() == "white"]
    assert [line.get_xydata().tolist() for line in hollow] == [[[400, 300.0]]]


def test_memory_is_drawn_beside_its_budget():
    (plot,) = plots(paper_row(), "memory")
    assert [line[0][0] for line in lines(plot.figure.axes[0])] == [120, 121.4, 121.4, 260]


def test_a_sweep_over_maxmem_has_its_own_plot_and_one_convergence_plot():
    sweep = [record(maxmem=maxmem, time_s=240 / maxmem) for maxmem in (80, 120, 240)]
    (plot,) = plots(sweep, "maxmem")
    assert [[80, 3.0], [120, 2.0], [240, 1.0]] in lines(plot.figure.axes[0])
    assert [plot.label for plot in plots(sweep, "convergence")] == ["N 179,776, maxmem 120"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("run", "kinds"),
    [
        (failed("compress", "crashed"), []),
        (record("pymor-adi", matvecs=None, history=[]), ["convergence", "memory"]),
        (record(status="timeout", residual=None, peak_vectors=None), ["convergence"]),
        (record(time_s=0.0, matvecs=0, residual=0.0, peak_vectors=0.0, history=[]), []),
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
    drawn = [(experiment, plot) for experiment in experiments_of(runs) for plot in plots_of(experiment)]
    assert save_plots(drawn, tmp_path, ["svg"]) == [
        tmp_path / "a-b-memory.svg",
        tmp_path / "A-b-memory-2.svg",
    ]
