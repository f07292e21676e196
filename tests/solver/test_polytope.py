import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from simroot.solver.roots.paper.polytope import Polytope
from simroot.solver.roots.paper.retrospective import retrospective_solution

QUICK = settings(max_examples=60)


def test_a_segment_that_straddles_the_target_is_interpolated():
    # The paper's figure 1: images of 0.4 and 0.8 around a target of 0.6.
    segment = Polytope(np.array([[3.0], [4.0]]), np.array([[0.4], [0.8]]) - 0.6)
    assert segment.distance == pytest.approx(0, abs=1e-12)
    assert segment.image_size == pytest.approx(0.4)
    assert segment.interpolate() == pytest.approx([3.5])


def test_a_target_outside_the_image_is_projected_until_a_vertex_bounds_it():
    segment = Polytope(np.array([[0.0, 0], [8, 0]]), np.array([[-1.0, 2], [3, 2]]))
    assert segment.projection == pytest.approx([0, 2])
    assert segment.interpolate() == pytest.approx([2, 0])
    triangle = segment.with_vertex(np.array([2.0, 6]), np.array([0.0, -2]))
    assert triangle.distance == pytest.approx(0, abs=1e-12)
    assert triangle.interpolate() == pytest.approx([2, 3])


@QUICK
@given(
    arrays(int, st.tuples(st.integers(1, 7), st.integers(1, 4)), elements=st.integers(-5, 5)),
    st.sampled_from([1e-9, 1.0, 1e9]),
)
def test_no_image_is_nearer_than_the_plane_through_the_projection(images, unit):
    nearest = Polytope(images, images * unit).interpolate()
    assert np.all(images @ nearest >= nearest @ nearest - 1e-9)


@QUICK
@given(st.integers(1, 6), st.integers(0, 1000))
def test_a_monotone_path_is_solved_to_its_standard_error(size, seed):
    rng = np.random.default_rng(seed)
    twist, root = rng.uniform(-1, 1, (2, size, size)) / size, rng.normal(0, 5, size)
    slope = np.eye(size) + twist[0] - twist[0].T + twist[1] @ twist[1].T

    def path(x):
        return slope @ (x - root) + 0.3 * np.tanh(x - root)

    found = retrospective_solution(path, np.zeros(size), 0.01**2 * np.eye(size))
    assert np.linalg.norm(found - root) < 0.02


def test_a_step_is_bracketed_though_no_point_meets_the_target():
    found = retrospective_solution(lambda x: (x > 7.3) - 0.05, np.zeros(1), np.array([[0.1**2]]))
    assert found == pytest.approx([7.3], abs=0.1)
