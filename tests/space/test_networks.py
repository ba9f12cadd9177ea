"""Every network, as declared and from files, against its matrix written out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import spread
from spread import ModelError
from spread._dynamics.continuous.equations import build_problem
from spread._sweep.devices import computing

KERNELS = {"near": {"type": "laplace", "scale": 2}, "flight": {"type": "gamma", "shape": 2, "scale": 1.5}}
PLACES = np.array([[0, 0], [3, 4], [0, 1]])
APART = np.linalg.norm(PLACES[:, None] - PLACES, axis=-1) + np.diag([np.inf] * 3)
SHARES = [[0, 0.5, 0], [0.25, 0, 1], [0.75, 0.25, 0]]


def scenario(patches):
    return {"kernels": KERNELS, "growth": {"n": 0}, "patches": patches, "migration": {"rate": 1}}


def matrix_of(model):
    structure = model._structure
    identity = np.eye(structure.scenario.patches.size)
    with computing():
        slopes = jax.jit(lambda y: build_problem(structure, {}, y, 1.0).field(jnp.zeros(len(identity)), y, ()))
        return np.asarray(slopes(identity[None]))[0] + identity


def by_column(weights):
    return np.asarray(weights) / np.sum(weights, axis=0)


def neighbours(rows, columns):
    cells = np.argwhere(np.ones((rows, columns)))
    return np.abs(cells[:, None] - cells).sum(axis=-1) == 1


@pytest.mark.parametrize(
    ("patches", "expected"),
    [
        ({"count": 4, "network": "chain"}, by_column(neighbours(1, 4))),
        ({"count": 1, "network": "chain"}, [[1]]),
        ({"count": 4, "network": "ring"}, (np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)) / 2),
        ({"count": 3, "network": "one_way"}, [[0, 0, 0], [1, 0, 0], [0, 1, 1]]),
        ({"shape": [3, 4], "network": "grid"}, by_column(neighbours(3, 4))),
        ({"network": SHARES}, SHARES),
        ({"network": {"from": [1, 1], "to": [2, 3]}}, [[0, 0, 0], [0.5, 1, 0], [0.5, 0, 1]]),
        ({"network": {"from": [1, 2], "to": [2, 3], "both_ways": True}}, by_column(neighbours(1, 3))),
        ({"coordinates": PLACES, "kernel": "near"}, by_column(np.exp(-APART / 2))),
        ({"coordinates": PLACES, "kernel": "near", "radius": 2}, [[0, 0, 1], [0, 1, 0], [1, 0, 0]]),
        (
            {"coordinates": PLACES, "kernel": "flight"},
            by_column(stats.gamma.pdf(np.minimum(APART, 1e9), 2, scale=1.5) / APART),
        ),
    ],
)
def test_emigrants_arrive_where_the_network_says(patches, expected):
    np.testing.assert_allclose(matrix_of(spread.load(scenario(patches))), expected, atol=1e-12)


def test_ten_thousand_patches_with_values_by_patch_and_by_population():
    random, count = np.random.default_rng(0), 10_000
    sources = np.tile(np.arange(count), 2)
    targets = (sources + np.r_[random.integers(1, 50, count), random.integers(50, count, count)]) % count
    rates, start = random.uniform(0, 1, count), random.uniform(0, 1, count)
    model = spread.Model(
        parameters={"p": rates, "start": start},
        growth={"moving": 0, "settled": "0.1 * moving"},
        patches={"network": {"from": sources + 1, "to": targets + 1}},
        migration={"rate": {"moving": "p"}, "immigration": {"settled": 2}},
        initial={"moving": "start"},
        run={"duration": 2, "save_every": 1},
    )
    run = spread.simulate(model)
    network = sparse.csr_array((np.full(2 * count, 0.5), (targets, sources)), (count, count))
    generator = (network - sparse.eye_array(count)) @ sparse.diags_array(rates)
    np.testing.assert_allclose(run.final[0], expm_multiply(2 * generator, start), rtol=1e-7)
    np.testing.assert_allclose(run.density[:, 0].sum("patch"), start.sum(), rtol=1e-13)
    assert run.final[1].sum() == pytest.approx(0.2 * start.sum() + 4 * count, rel=1e-12)


def from_file(tmp_path, text, key="network", **keys):
    (tmp_path / "places.csv").write_text(text, encoding="utf-8")
    kernel = {"kernel": "near"} if key == "coordinates" else {}
    return spread.load(scenario({key: {"file": tmp_path / "places.csv", **keys}, **kernel}))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (",a,b,c\na,0,0.5,0\nb,0.25,0,1\nc,0.75,0.25,0\n", {}),
        ("0 0.25 0.75\n0.5 0 0.25\n0 1 0\n", {"transpose": True}),
        ("from,to,weight\n1,2,0.25\n1,3,0.75\n2,1,0.5\n2,3,0.25\n3,2,1\n", {}),
        ("\ufeffMoves\n\nSource;Target;Share\na;b;0,25\nA;c;0,75\nb;a;0,5\nb;c;0,25\nc;b;1\n", {}),
        ("to,km,flow,from\n2,9,0.25,1\n3,9,0.75,1\n1,9,0.5,2\n3,9,0.25,2\n2,9,1,3\n", {"weight": "flow"}),
    ],
)
def test_a_matrix_or_an_edge_list_is_read_from_a_file(tmp_path, text, keys):
    links = from_file(tmp_path, text, **keys)._structure.scenario.patches.links
    np.testing.assert_array_equal(sparse.coo_array((links.shares, (links.targets, links.sources))).toarray(), SHARES)


def test_coordinates_and_names_are_read_from_a_file_beside_the_scenario(tmp_path):
    (tmp_path / "farms.csv").write_text("Site,Y (km),X (km),area\nmill,0,0,5\nford,4,3,6\n")
    (tmp_path / "farms.toml").write_text(
        'growth.n = 0\nkernels.k = {type = "gaussian", sigma = 1}\npatches = {coordinates = "farms.csv", kernel = "k"}'
    )
    patches = spread.load(tmp_path / "farms.toml").to_dict()["patches"]
    assert patches["coordinates"] == [[0, 0], [3, 4]] and patches["names"] == ["mill", "ford"]


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        ("from,to,km\n1,2,3\n", "network", "is 'km' the weight"),
        ("from,to,weight\n1,2,1\n2,,1\n", "network", "record 2 has no to"),
        ("from,to\n1,2\nn/a,1\n", "network", "among numbered patches|has no from"),
        ("from,to\n0,1\n", "network", "whole numbers from 1"),
        ("from,to\na,b\na,b\n", "network", "from a to b is given twice"),
        ("from,to,weight\n1,2,3\n", "network", "would create individuals"),
        ("1,2\n2,3\n3,1\n", "network", "needs the headers from and to"),
        ("lon,lat\n4.8,45.7\n4.9,45.8\n", "coordinates", "degrees are not distances"),
        ("x,north\n1,2\n3,4\n", "coordinates", "headed x and y"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, key, words):
    with pytest.raises(ModelError, match=words):
        from_file(tmp_path, text, key)


@pytest.mark.parametrize(
    ("patches", "words"),
    [
        ({"count": 3, "network": "chian"}, "did you mean 'chain'"),
        ({"count": 3}, "network: is missing"),
        ({"count": 5, "network": "grid"}, "no square grid"),
        ({"count": 4, "network": SHARES}, "number of patches differs"),
    ],
)
def test_a_wrong_network_is_refused(patches, words):
    with pytest.raises(ModelError, match=words):
        spread.load(scenario(patches))
