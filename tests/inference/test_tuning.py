"""The sampler on densities whose answer is known, and what it does when it is left to itself."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import draw_counts, once_ready, survivor_hazards, triangle
from scipy import sparse, stats

import delayformula as dl
from delayformula.inference.nuts import chains, trajectories, tuning
from delayformula.inference.nuts.density import Evaluated
from delayformula.inference.nuts.funnels import Roles
from delayformula.results.mixing import mixing
from delayformula.support import processes, progress
from delayformula.support.processes import Processes


class Known:
    """A density with what the sampler asks of one."""

    cells, misses = 1, 0

    def __init__(self, size, function):
        self.size, self.function = size, function
        self.roles = Roles(np.zeros(size, bool), sparse.csr_array((0, size)))

    def __call__(self, points):
        return Evaluated(*self.function(points), points)

    def pack(self, free):
        pass

    def draws(self, free):
        return {"x": free}


def wall(points, steepness=6):
    """Gumbel in every coordinate, and steep: a fixed step that suits the middle diverges in the wall."""
    return (points - np.exp(steepness * points) / steepness).sum(1), 1 - np.exp(steepness * points)


def normal(points):
    return -(points**2).sum(1) / 2, -points


def run(function, size, judge=lambda _: 0, **asked):
    asked = tuning.Asked(
        **{"chains": 4, "draws": 200, "is_fixed": False, "warmup": None, "target_accept": None} | asked
    )
    sampler = tuning.Sampler(Known(size, function), asked, 0, progress.Progress(""), Processes())
    sampler.warm_up()
    return sampler.sample(judge)


def test_steps_that_are_divided_leave_the_density_unchanged():
    """With no tuning, so that many steps meet the wall. exp(6x)/6 is a gamma of shape 1/6."""
    sample = run(wall, 2, warmup=0, draws=2500)
    x = sample.draws["x"]
    assert (
        not sample.stats["diverging"].any()
        and (sample.stats["n_steps"] >= 2 ** sample.stats["tree_depth"]).mean() > 0.2
    )
    levels = stats.gamma.cdf(np.exp(6 * x) / 6, 1 / 6)
    errors = [(levels < level).mean() - level for level in (0.05, 0.25, 0.5, 0.75, 0.95)]
    assert np.abs(errors).max() < 0.02


def test_a_divergence_is_still_reported_where_no_step_is_fine_enough():
    def cliff(points):
        value, gradient = normal(points)
        return value - 1e5 * (points[:, 0] > 1), gradient

    sample = run(cliff, 2, draws=10, warmup=20)
    assert sample.stats["diverging"].any() and sample.checks["attempts"] == 1


def test_divergences_shorten_the_steps_unless_they_were_chosen(monkeypatch):
    monkeypatch.setattr(trajectories.Moves.__new__, "__defaults__", (1,))  # no step may be divided
    steep = partial(wall, steepness=40)
    alone, told = run(steep, 2, draws=100), run(steep, 2, draws=100, target_accept=0.6)
    assert alone.checks["attempts"] > 1 and alone.checks["target_accept"] >= 0.9
    assert told.checks["attempts"] == 1 and told.checks["target_accept"] == 0.6
    assert told.stats["diverging"].sum() > 3 * alone.stats["diverging"].sum()


def test_it_goes_on_until_the_judge_is_content_and_keeps_its_shape():
    verdicts = iter([1.2, 3, 0])
    sample = run(normal, 3, lambda _: next(verdicts))
    assert next(verdicts, None) is None and sample.checks["transitions"] > 400
    r_hat, bulk, _ = mixing(sample.draws["x"].reshape(4, 200, 3))
    assert r_hat.max() < 1.03 and bulk.min() > 300 and abs(sample.draws["x"].std() - 1) < 0.06


def test_the_budget_ends_it_and_given_settings_are_obeyed():
    asked = []
    run(normal, 2, lambda sample: asked.append(sample) or 50, draws=20)
    assert 2 < len(asked) < 6
    checks = run(normal, 2, lambda _: 50, draws=20, is_fixed=True, warmup=37).checks
    assert (checks["transitions"], checks["warmup"]) == (20, 37)


def test_a_chain_in_a_far_worse_place_is_moved():
    def two(points):
        is_far = points[:, :1] > 20
        value, gradient = normal(points - 40 * is_far * (np.arange(2) == 0))
        return value - 100 * is_far[:, 0], gradient

    sampler = tuning.Sampler(
        Known(2, two), tuning.Asked(4, 50, True, None, None), 0, progress.Progress(""), Processes()
    )
    sampler._chains.positions[2, 0] = 40
    sampler._moves = sampler._moves._replace(step_size=0.01, depth=6)
    sampler.warm_up()
    sample = sampler.sample(None)
    assert sample.checks["moved_chains"] >= 1 and sample.draws["x"].max() < 6


def test_a_stuck_chain_is_cut_short_and_marked():
    def stiff(points):
        return -(points**2).sum(1) * 5e3, -points * 1e4

    some = chains.Chains(Known(2, stiff), [np.random.default_rng(0)], lambda: None, Processes())
    some.positions[:] = 0.01
    visited = some.run(chains.Stretch(300, 300, trajectories.Moves(0.5, 10), None, 10))
    assert (
        visited.is_stuck.all() and visited.cost[0] < 10 and (visited.stat("tree_depth")[0, -200:] == 10).all()
    )


@pytest.mark.parametrize("step", [0.1, 0.2, 0.42, 0.8, 0.9])
def test_no_step_size_lets_a_trajectory_go_round_and_round(step):
    """Where 2ⁿ − 1 steps make a whole orbit, the usual test of a U-turn fails at every doubling."""
    some = chains.Chains(Known(400, normal), [np.random.default_rng(0)], lambda: None, Processes())
    visited = some.run(chains.Stretch(30, 30, trajectories.Moves(step, 10), None, np.inf))
    assert visited.stat("n_steps").max() * step < 2 * np.pi


def test_thinning_hides_no_divergence():
    names = trajectories.STATS
    for diverged in np.eye(14):
        values = np.zeros((1, 14, len(names)))
        values[..., names.index("lp")], values[..., names.index("diverging")] = np.arange(14), diverged
        free = np.arange(14.0)[None, :, None]
        kept = chains.Visited(free, values, free, free, None, None).thinned(10)
        assert kept.stat("diverging").sum() == 1 and len(set(kept.free.ravel())) == 10
        np.testing.assert_array_equal(kept.free[..., 0], kept.stat("lp"))


def test_a_draw_moves_a_whole_stride_for_little_more_than_its_cost():
    """Under a standard normal, the cosine between two draws is that of the angle moved."""
    some = chains.Chains(Known(2000, normal), [np.random.default_rng(0)], lambda: None, Processes())
    visited = some.run(chains.Stretch(60, 60, trajectories.Moves(0.2, 10), None, np.inf))
    x = visited.free[0] / np.linalg.norm(visited.free[0], axis=1, keepdims=True)
    angle = np.arccos(np.vecdot(x[1:], x[:-1])).mean()
    assert angle == pytest.approx(2, abs=0.1) and visited.cost[0] * 0.2 < 1.2 * angle


@pytest.mark.parametrize("step", [0.3, 0.7])
def test_a_gap_leaves_the_density_unchanged(step):
    """Some trajectories of a wide normal double past the gap, and a Gumbel's wall ends others inside it."""

    def both(points):
        (wide, by_wide), (steep, by_steep) = normal(points[:, :1] / 3), wall(points[:, 1:], 3)
        return wide + steep, np.c_[by_wide / 3, by_steep]

    some = chains.Chains(Known(2, both), np.random.default_rng(0).spawn(4), lambda: None, Processes())
    x = some.run(chains.Stretch(2000, 2000, trajectories.Moves(step, 10), None, np.inf)).free
    for levels in stats.norm.cdf(x[..., 0] / 3), stats.gamma.cdf(np.exp(3 * x[..., 1]) / 3, 1 / 3):
        assert max(abs((levels < level).mean() - level) for level in (0.05, 0.25, 0.5, 0.75, 0.95)) < 0.025


@pytest.mark.dependencies
def test_the_number_of_cores_changes_no_draw(monkeypatch):
    monkeypatch.setattr(chains, "_CELLS_FOR_PAIRS", 0)
    model, found, made = dl.Model("y ~ s(t)", data=dl.simulate(dates=20, groups=2, seed=1).data), [], []
    elsewhere, begin = Processes._elsewhere, Processes.__enter__
    monkeypatch.setattr(Processes, "_elsewhere", lambda *given: made.append(elsewhere(*given)) or made[-1])
    monkeypatch.setattr(Processes, "__enter__", lambda self: begin(once_ready(self)))
    for count in (1, 2):
        monkeypatch.setattr(processes, "cores", lambda count=count: count)
        with pytest.warns(dl.ConvergenceWarning):
            found.append(model.fit(seed=1, draws=10, warmup=50).expected().values)
        assert bool(made) == (count > 1)
    np.testing.assert_array_equal(*found)


def test_a_long_wait_is_foretold_once(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    for steps in (100, 600):
        with progress.progress_bar("NUTS", None) as shown:
            shown.quicker = "Try less."
            shown.expect(steps)
            for _ in range(steps):
                clock.now += 0.5
                shown.advance()
    assert capsys.readouterr().err == "NUTS: about 5 more minutes. Try less.\n"


@pytest.mark.slow
@pytest.mark.filterwarnings("error::delayformula.ConvergenceWarning")
@pytest.mark.parametrize(
    ("level", "groups", "curve"),
    [(9.0, 1, [-7, -3, 0.3, 1.3]), (4.0, 1, [0, 2, 6, 7, 8, 9, 10]), (-1.0, 5, [-0.6, 0.2, 0.8])],
    ids=["empty first delay", "empty tail", "groups with a few cases"],
)
def test_hard_triangles_pass_with_nothing_tuned(level, groups, curve):
    counts = draw_counts(
        np.full((24, groups), level), survivor_hazards(np.array(curve)).clip(1e-12, 1 - 1e-9)
    )
    formulas = ("y ~ s(t, by=region) + (1|region)", "delay ~ psi(d, region)") if groups > 1 else ("y ~ s(t)",)
    fit = dl.Model(*formulas, data=triangle(counts, find_gaps=False)).fit(seed=1)
    assert fit.nowcast().shape[:2] == (4, 750) and "after 125 for tuning" in str(fit)
