import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from cvx_nlsdp import ModelError, ModelWarning
from cvx_nlsdp.control import Plant

MATRICES = {
    "A": np.array([[0.0, 1], [200, 3]]),
    "B": np.array([[0.0], [1]]),
    "C": np.array([[1.0, 2]]),
    "B1": np.array([[1.0, 0], [4, 1]]),
    "C1": np.array([[1.0, 0], [0, 0]]),
    "D12": np.array([[0.0], [5]]),
    "D22": np.array([[7.0]]),
}


def assert_is_the_plant(plant):
    for name, matrix in (MATRICES | {"D11": np.zeros((2, 2)), "D21": np.zeros((1, 2))}).items():
        np.testing.assert_array_equal(getattr(plant, name), matrix, strict=True)


def test_lists_vectors_and_scalars_are_accepted():
    loose = {"A": MATRICES["A"].tolist(), "B": [0, 1], "C": [1, 2], "D12": [0, 5], "D22": 7}
    assert_is_the_plant(Plant(**MATRICES | loose, D11=0))


def test_defaults_give_the_linear_quadratic_problem():
    plant = Plant(MATRICES["A"], MATRICES["B"])
    np.testing.assert_array_equal(np.hstack([plant.C1, plant.D12]), np.eye(3))
    np.testing.assert_array_equal([plant.C, plant.B1], [np.eye(2)] * 2)
    assert repr(plant).startswith("<Plant: 2 states, 1 control, 2 measurements")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"A": [1, 2]}, "A must be square"),
        ({"A": []}, "needs the matrix A"),
        ({"B": np.ones((3, 1))}, "B must have 2 rows"),
        ({"D12": np.ones((2, 2))}, "D12 must have 2 rows .* and 1 column"),
        ({"D11": 3}, "D11 must have 2 rows"),
        ({"C": [[1, np.nan]]}, "C has an entry that is NaN"),
        ({"C": [[1, 1j]]}, "C has complex"),
        ({"B1": [[1, 2], [3]]}, "B1 must hold numbers"),
        ({"B": "B"}, "B must hold numbers"),
        ({"C1": None}, "D12 is given without C1"),
        ({"dt": -0.1}, "dt must be"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(ModelError, match=message):
        Plant(**MATRICES | change)


RENAMED = {"B": "B2", "C": "C2", "D12": "D_12", "D22": "D"}
SAVED = {
    "plain": MATRICES,
    "sparse": {name: sp.csc_array(matrix) for name, matrix in MATRICES.items()},
    "integer": {name: matrix.astype(np.uint8) for name, matrix in MATRICES.items()},
    "scalars and vectors": MATRICES | {"B": np.array([0, 1]), "D11": 0, "D22": 7},
    "empty": MATRICES | {"D21": np.zeros((0, 0))},
    "struct": {"plant": MATRICES, "note": "a pendulum"},
    "other names": {RENAMED.get(name, name): matrix for name, matrix in MATRICES.items()},
    "lower case": {name.lower(): matrix for name, matrix in MATRICES.items()},
    "workspace": MATRICES | {"d": 3.0, "nx": 2, "title": "a pendulum"},
}


@pytest.mark.parametrize("form", SAVED)
def test_mat_files(tmp_path, form):
    scipy.io.savemat(tmp_path / "plant.mat", SAVED[form], do_compression=True)
    assert_is_the_plant(Plant.load(tmp_path / "plant.mat"))


@pytest.mark.parametrize("form", sorted(SAVED.keys() - {"sparse", "struct"}))
def test_npz_files(tmp_path, form):
    np.savez(tmp_path / "plant.npz", **SAVED[form])
    assert_is_the_plant(Plant.load(str(tmp_path / "plant.npz")))


@pytest.mark.parametrize(("saved", "dt"), [({}, 0), ({"Ts": 0.1}, 0.1), ({"dt": -1}, True)])
def test_the_sample_time_is_read(tmp_path, saved, dt):
    scipy.io.savemat(tmp_path / "plant.mat", MATRICES | saved)
    assert Plant.load(tmp_path / "plant.mat").dt == dt
    assert Plant.load(tmp_path / "plant.mat", dt=2).dt == 2


def test_a_matrix_that_is_left_out_is_pointed_out(tmp_path):
    np.savez(tmp_path / "plant.npz", A=-1, B=1, Bd=2)
    with pytest.warns(ModelWarning, match="leaves out Bd"):
        Plant.load(tmp_path / "plant.npz")


def test_loading_never_unpickles(tmp_path):
    class Touches:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    np.savez(tmp_path / "plant.npz", A=np.array([Touches()]), B=1)
    with pytest.raises(ModelError, match="A is a pickled"):
        Plant.load(tmp_path / "plant.npz")
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no .mat or .npz file"),
        (b"A = [1 2; 3 4];\n" * 20, "no .mat or .npz file"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"MATLAB 7.3 MAT-file".ljust(600), "v7.3.*-v7"),
        (b"# Created by Octave 9", "Octave"),
    ],
    ids=["empty", "text", "cut", "hdf5", "octave"],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "plant.mat").write_bytes(content)
    with pytest.raises(ModelError, match=f"plant.mat: .*{message}"):
        Plant.load(tmp_path / "plant.mat")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": 1, "G": 2}, "no matrix B; its variables are: A, G"),
        ({"A": "text", "B": 1}, "A must be a numeric matrix"),
        ({"one": MATRICES, "two": MATRICES}, "several plants"),
        ({"A": 1, "B2": 1, "Bu": 2}, "both B2 and Bu"),
        ({"A": sp.csc_array((10**5, 10**5)), "B": 1}, "too large"),
    ],
)
def test_files_without_one_clear_plant_are_refused(tmp_path, variables, message):
    scipy.io.savemat(tmp_path / "plant.mat", variables)
    with pytest.raises(ModelError, match=message):
        Plant.load(tmp_path / "plant.mat")
