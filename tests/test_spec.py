import json
import re
from pathlib import Path

import pytest

from comarca import InputError
from comarca.spec import parse_spec, read_spec

TEXT = """name = "año"
period = 2025
[survey]
path = 'deliveries\\survey.csv'
domain = "area"
[[estimate]]
name = "income"
response = "y"
"""


def parse(top=None, **keys):
    estimate = {"name": "e", "response": "y"} | keys
    return parse_spec({"survey": {"domain": "area"}, "estimate": [estimate]} | (top or {}), Path())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_spec_is_read_as_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "spec.toml").write_text(TEXT, encoding, newline=newline)
    spec = read_spec(tmp_path / "spec.toml")
    assert (spec.name, spec.period, spec.folder) == ("año", "2025", tmp_path.resolve())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "Cannot read the spec"),
        (TEXT.encode("cp1252"), "Save it as UTF-8"),
        (TEXT.replace("'", '"').encode(), "Windows path needs single quotes"),
        (b"", "`survey`: this key is required"),
    ],
)
def test_a_file_that_is_no_spec_gets_its_remedy(tmp_path, content, words):
    if content is not None:
        (tmp_path / "spec.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_spec(tmp_path / "spec.toml")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"covariate": ["x"]}, "unknown key `covariate`. Did you mean `covariates`?"),
        ({"covariates": "x"}, "`covariates`: should be a list"),
        ({"model": "mixd"}, "`model`: should be 'mixed'"),
        ({"replicates": 10**7}, "less than or equal to 100000"),
        ({"replicates": "200"}, "valid integer"),
        ({"indicators": ["ginni"]}, "Did you mean `gini`?"),
        ({"indicators": ["gini"]}, "Set `predictor` to one of: plug_in"),
        ({"indicators": ["mean", "mean"]}, "twice"),
        ({"model": "fixed", "ensemble": "rescaled"}, "Use one of: none."),
        ({"model": "direct", "covariates": ["x"]}, "`covariates` has no effect"),
        ({"model": "semiparametric"}, "needs `area_covariates`"),
        ({"bandwidth": 1}, "it is for the models semiparametric"),
        ({"fit": "bayes"}, "Use one of: reml, ml, moments."),
        ({"ensemble": "rescaled", "mse": "analytic"}, "Use one of: bootstrap, residual_bootstrap"),
        ({"model": "beta_binomial", "ensemble": "triple_goal"}, "none, simultaneous, constrained."),
        ({"covariates": ["y"]}, "is also a covariate"),
        ({"categorical": ["x"]}, "which is not a covariate"),
        ({"poverty_line": 5}, "`poverty_line` has no effect"),
    ],
)
def test_a_wrong_key_or_combination_is_refused_with_what_would_work(keys, words):
    with pytest.raises(InputError, match=re.escape(words)) as raised:
        parse(**keys)
    assert "estimate `e`" in str(raised.value)


def test_every_problem_is_reported_at_once():
    with pytest.raises(InputError) as raised:
        parse({"level": 95, "quality": {"caution_cv": 16.5}}, replicates=0)
    assert len(raised.value.problems) == 3


def test_two_estimates_cannot_share_a_name():
    with pytest.raises(InputError, match="2 estimates are named `a`"):
        parse({"estimate": [{"name": "a", "response": "y"}] * 2})


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "direct"},
        {"model": "semiparametric", "area_covariates": ["w"], "bandwidth": float("inf")},
        {"predictor": "empirical_best", "indicators": ["p10"]},
        {"model": "logit_normal", "trials": "n"},
        {"link": "logit", "model": "fixed"},
    ],
)
def test_the_resolved_spec_is_json_that_reads_back(keys):
    resolved = json.loads(json.dumps(parse(**keys).resolved(), allow_nan=False))
    assert resolved["estimate"][0]["mse"] in ("analytic", "bootstrap")
    assert parse_spec(resolved, Path()).resolved() == resolved
