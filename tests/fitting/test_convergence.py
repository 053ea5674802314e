import numpy as np
import pytest

from covjax.execution.progress import COMPILING, Display, show_warnings
from covjax.findings import Finding
from covjax.results.verdict import doubts, draws_needed, judge_chains, judge_mode, summarise


def normal(chains=2, length=1000):
    return np.random.default_rng(0).normal(size=(chains, length, 2))


def judge(draws, divergences=0, **record):
    diverging = np.arange(draws[..., 0].size).reshape(draws.shape[:2]) < divergences
    summary = summarise(["a", "b"], draws, True)
    return judge_chains(summary, {"diverging": diverging}, len(draws), record)


def with_a_sticky_tail():
    """The highest 5% of the draws come in runs, so only the tail ESS is low."""
    draws = normal(4, 2000)
    for chain in draws[..., 0]:
        highest, run = np.argsort(chain)[-100:], np.r_[200:250, 1200:1250]
        chain[np.r_[run, np.setdiff1d(np.arange(2000), run)]] = np.r_[
            chain[highest], np.delete(chain, highest)
        ]
    return draws


def test_the_summary_of_a_standard_normal():
    row = summarise(["a", "b"], normal(length=20_000), True).loc["a"]
    assert row.iloc[:5].tolist() == pytest.approx([0, 1, -1.96, 0, 1.96], abs=0.04)
    assert row["ess_bulk"] == pytest.approx(40_000, rel=0.1)


def test_good_chains_pass_with_up_to_one_divergence_in_a_thousand():
    assert draws_needed(normal()) < 1000
    assert judge(normal(), divergences=2).converged
    verdict = judge(normal(), divergences=3)
    assert verdict.converged is False
    assert "3 of 2,000 transitions diverged" in str(verdict)
    for count, codes in [(0, []), (1, ["divergences"])]:
        found = doubts({"method": "nuts"}, {"diverging": np.arange(2000) < count})
        assert [finding.code for finding in found] == codes


def test_dropped_draws_are_said():
    assert "1,000 earlier draws were dropped" in str(judge(normal(), dropped_draws=1000))
    assert "dropped" not in str(judge(normal(), dropped_draws=0))


def test_a_tail_that_is_seldom_visited_fails_by_itself():
    [reason] = judge(with_a_sticky_tail()).reasons
    assert reason.startswith("Tail ESS is below 400 for 1 of 2 parameters (least: a")
    assert draws_needed(with_a_sticky_tail()) > 2000


@pytest.mark.parametrize(
    ("draws", "reason"),
    [
        (normal() + np.array([[[0, 0]], [[0, 1]]]), "worst: b"),
        (normal(length=100), "ESS is below 400"),
        (normal(length=2), "too short"),
        (normal(chains=1), "two chains"),
        (np.ones((2, 1000, 2)), "moved too little"),
    ],
)
def test_poor_chains_are_told_why(draws, reason):
    verdict = judge(draws)
    assert verdict.converged is False
    assert reason in str(verdict)


def test_the_draws_needed_grow_with_the_ess_asked_for():
    assert draws_needed(normal(), 4000) == pytest.approx(2000, rel=0.25)
    assert draws_needed(np.ones((2, 250, 2))) == np.inf


def test_a_mode_claims_no_convergence():
    assert judge_mode({"mode_settled": True}).converged is None
    assert judge_mode({"mode_settled": False}).converged is False


@pytest.mark.parametrize(
    ("k", "share", "poor"),
    [(0.2, 0.9, False), (0.9, 0.9, False), (0.9, 0.3, True), (0.5, 0.02, True), (None, 0.0, True)],
)
def test_laplace_draws_are_judged_by_their_weights(k, share, poor):
    found = doubts({"method": "mode", "pareto_k": k, "effective_share": share}, {})
    assert [finding.code for finding in found] == ["poor-approximation"] * poor


def test_warnings_go_to_standard_error_with_their_advice_once(capsys):
    show_warnings([Finding("x", "[red]One.", "Do this."), Finding("x", "Two.", "Do this.")])
    assert capsys.readouterr() == ("", "warning: [red]One. Do this.\nwarning: Two.\n")


def test_a_log_gets_a_few_lines_with_the_time_left(capsys, monkeypatch):
    with Display() as display:
        for done in range(1001):
            # A minute of compiling, then a step a second.
            monkeypatch.setattr("time.monotonic", lambda done=done: done + 60 * (done > 0))
            display.of("[red]")("sampling", done, 1000, "")
    lines = capsys.readouterr().out.splitlines()
    assert 5 < len(lines) < 20
    assert lines[2] == "[red]: sampling: 32 of 1,000, about 16 min left"


def test_compiling_after_a_resume_is_not_taken_for_the_pace(capsys, monkeypatch):
    with Display() as display:
        for done in range(26, 90):
            monkeypatch.setattr("time.monotonic", lambda done=done: done + 120 * (done > 26))
            display.of()("sampling", done, 500, COMPILING * (done == 26))
    assert capsys.readouterr().out.splitlines()[-1] == "sampling: 88 of 500, about 7 min left"


def test_a_stage_that_starts_again_is_timed_afresh(capsys, monkeypatch):
    with Display() as display:
        for second, done in enumerate([*range(1, 501), *range(1, 21)]):
            monkeypatch.setattr("time.monotonic", lambda second=second: second)
            display.of()("sampling", done, 500, "")
    assert capsys.readouterr().out.splitlines()[-1] == "sampling: 16 of 500, about 8 min left"
