import pandas

import simroot
from simroot.display.notebook import summary_html


def test_a_result_shows_as_tables(agents):
    page = agents._repr_html_()
    assert page.count("<table>") == 3
    for cell in ["agents", "14", "at least 0.8", "0.861 to 0.916", "agents = 13", "missed"]:
        assert f">{cell}</td>" in page
    assert "1,238 replications" in page


def test_users_text_is_neither_markup_nor_a_formula(make_result, make_sweep):
    text = "<img src=x> $a$"
    result = make_result(text, text, message=text, warnings=[text])
    for page in [result._repr_html_(), summary_html(make_sweep(text, text, warnings=[text]))]:
        assert "<img" not in page
        assert page.count("&lt;img src=x&gt; $a$") >= 3
        assert page.startswith('<div class="tex2jax_ignore mathjax_ignore">')


def test_the_history_makes_a_data_frame():
    result = simroot.solve(lambda x, rng, n: x + rng.normal(size=n), 1, 5, seed=1)
    frame = pandas.DataFrame(result.history)
    assert list(frame) == ["iteration", "replications", "params.x.0", "half_width.x.0"]
    assert frame["replications"].iloc[-1] == result.replications
