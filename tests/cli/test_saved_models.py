"""Models as people hold them give the steady gain of a dense solve."""

import click
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from saved_rod import CAPACITIES, B, C, D, K, N, assert_gain, gain, reduce, rod, save, text

from lyapbench.cli.main import main

WEIGHTED = np.array([C[0], np.r_[np.zeros(6), 0.25, 0.5, 0.25, np.zeros(3)]])
THREE = np.eye(N)[[2, 7, 10]]
DIVIDED = {"A": -K / CAPACITIES[:, None], "B": B / CAPACITIES[:, None], "C": C, "D": D}
SHUFFLED = np.argsort([str(node) for node in range(1, N + 1)])
SENSORS = pd.DataFrame(C, ["junction", "case"], range(1, N + 1)).iloc[:, SHUFFLED]


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_rod(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save({"model.mat": rod()})


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("sensor,node,weight\njunction,3,1\ncase,7,0.25\ncase,8,0.5\ncase,9,0.25\n", WEIGHTED),
        ("Node;Part;Probe;Weight\n3;die;T1;1\n9;lid;T2;0,25\n8;lid;T2;0,5\n7;lid;T2;0,25\n", WEIGHTED),
        ("sensor,node,weight\n2,7,0.25\n1,3,1\n2,8,0.5\n2,9,0.25\n", WEIGHTED),
        (
            text([("all", node, 0.5) for node in range(1, 13)] + [("tip", 3, 1)], "output,node,w"),
            [[0.5] * N, C[0]],
        ),
        ("sensor,node\n1,3\n2,8\n3,11\n", THREE),
        ("node,sensor id\n3,101\n8,102\n11,103\n", THREE),
        ("sensor,node\njunction,3\ncase,8\n", C),
        ("name,node,x,y\nbattery,3,0.2,0.5\nbody,8,0.7,0.1\n", C),
        ('sensor,node\n"top\nof die",3\n"case",8\n', C),
        ("sensor,node\nR&amp;,3\ncase,8\n", C),
        ("sensor,remark,node\ntip,,3\ncase,,8\n", C),
        ("sensor,node,weight\n\u00e9,3,0.5\ne\u0301,8,0.5\n", C.mean(axis=0)),
        ("junction 3\ncase 8\n", C),
        ("sensor,node\na,1\nb,2\nc,3\nd,4\n", np.eye(4, N)),
        ("node,battery,body\n3,1,0\n8,0,1\n", C),
        ("node,sensor\n3,0.5\n8,0.5\n", C.mean(axis=0)),
        (SENSORS.to_csv(), C),
        (SENSORS.to_csv(index=False), C),
        (SENSORS.to_csv(index_label="sensor"), C),
        (SENSORS.add_prefix("T").to_csv(index=False), C),
        (SENSORS.add_prefix("node ").to_csv(index_label="sensor"), C),
        (SENSORS.add_prefix("n").T.to_csv(), C),
    ],
)
def test_tables_of_sensors(table, expected):
    assert_gain(reduce("model.mat --C s.csv --count-from 1", {"s.csv": table}), gain(C=expected))


def test_listed_ports_keep_their_names_and_can_be_picked():
    save({"s.csv": "sensor,node\njunction,3\ncase,8\n", "q.csv": "source,node,power\ndie,2,2\nfan,10,0.5\n"})
    result = reduce("model.mat --B q.csv --C s.csv:case --count-from 1")
    assert_gain(result, gain(C=C[1]))
    assert "2 inputs: die, fan" in result.stderr
    assert "1 output: case" in result.stderr


@pytest.mark.parametrize(
    ("header", "label", "delimiter"),
    [
        ("node,part,heater,fan\n-,,W,W", "base", ","),
        ("node,part,heater,fan\n,,BTU/h,kg/s", "base", ","),
        ("node,part,heater,fan", "base;lid", ","),
        ("node,part,heater,fan", "base\tlid", ","),
        ("node,part,heater,fan", "base|lid", ","),
        ("node\tpart\theater\tfan", "base;lid", "\t"),
        ("node\tpart\theater\tfan", "base, lid", "\t"),
        ("node;part;heater;fan", "base\tlid", ";"),
    ],
)
def test_tables_of_loads(header, label, delimiter):
    table = text([(node + 1, label, *B[node]) for node in range(N)], header, delimiter)
    result = reduce("model.mat --B q.csv", {"q.csv": table})
    assert_gain(result, gain())
    assert "2 inputs: heater, fan" in result.stderr


def column_major(variables):
    return {name: (value.toarray() if sp.issparse(value) else value).T for name, value in variables.items()}


SUITE_SPARSE = {f"rod/rod{'' if name == 'A' else '_' + name}.mtx": value for name, value in rod().items()}
SPLIT = {"m.mat": rod(B=None, C=None, B_0=B[:, :1], B_1=B[:, 1:], C_0=C[:1], C_1=C[1:], D=D)}


@pytest.mark.parametrize(
    ("arguments", "files", "expected"),
    [
        ("m.mat", {"m.mat": rod(C=THREE.T)}, gain(C=THREE)),
        ("m.mat", {"m.mat": DIVIDED}, gain(D=D)),
        ("m.mat", {"m.mat": rod(dt=0.1)}, gain()),
        ("m.mat", {"m.mat": rod(A=K / 10, Ts=0.1)}, gain(K=K / 10)),
        ("m.h5", {"m.h5": column_major(rod(D=D))}, gain(D=D)),
        ("m.h5", {"m.h5": column_major(DIVIDED)}, gain(D=D)),
        ("m.h5", {"m.h5": column_major(rod(C=THREE, D=np.eye(3, 2)))}, gain(C=THREE, D=np.eye(3, 2))),
        ("m.h5", {"m.h5": DIVIDED}, gain(D=D)),
        ("rod", SUITE_SPARSE, gain()),
        ("rod/rod", SUITE_SPARSE, gain()),
        ("rod/rod.mtx", SUITE_SPARSE, gain()),
        ("m.mat --B B_0 --B B_1 --C C_0 --C C_1", SPLIT, gain(D=D)),
        ("m.mat --B B:2 --B B:1 --B B:2", {"m.mat": rod(D=D)}, gain(D=D)[:, ::-1]),
        ("model.mat --C C --C s.csv --count-from 1", {"s.csv": "sensor,node\nend,11\n"}, gain(C=THREE)),
    ],
)
def test_models(arguments, files, expected):
    assert_gain(reduce(arguments, files), expected)


def test_a_divided_network_that_was_saved_with_six_digits():
    flow = np.eye(N, k=3) + np.eye(N, k=-3)
    looped = K + np.diag(flow.sum(axis=1)) - flow
    np.savetxt("A.txt", -looped / np.pi / CAPACITIES[:, None], "%.5e")
    result = reduce("m.mat --A A.txt", {"m.mat": DIVIDED})
    assert_gain(result, gain(K=looped / np.pi, D=D), rtol=1e-3)
    assert "scaling its rows" in result.stderr


@pytest.mark.parametrize("command", ["solve -o Z.npz", "run --column all --solver adi --no-reference"])
def test_every_command_joins_inputs(command):
    save(SPLIT)
    result = CliRunner().invoke(main, f"{command} m.mat --B B_0 --B B_1 --backend plain --json")
    assert result.exit_code == 0, result.stderr
    assert "2 inputs: B_0, B_1" in result.stderr if "solve " in command else "converged" in result.stdout


def test_none_is_not_joined():
    assert "cannot be joined" in reduce("model.mat --C none --C C").stderr


def single_valued_options():
    context = click.Context(main)
    for name in main.list_commands(context):
        for option in main.get_command(context, name).params:
            if isinstance(option, click.Option) and not (option.is_flag or option.multiple):
                yield pytest.param(name, option, id=f"{name} {option.opts[-1]}")


@pytest.mark.parametrize(("command", "option"), list(single_valued_options()))
def test_no_option_keeps_only_its_last_value(command, option):
    first, second = map(str, getattr(option.type, "choices", "57")[:2])
    arguments = [command, option.opts[0], *[first] * option.nargs, option.opts[-1], *[second] * option.nargs]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 2
    assert "takes one value" in result.stderr


def test_the_same_value_may_be_given_twice():
    assert_gain(reduce("model.mat --tol 1e-3 --tol=0.001 --E E --E E --match-dc"), gain())
