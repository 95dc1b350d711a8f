import pytest

from tests.support import EXAMPLES, run, run_json, write

LOMAX = EXAMPLES / "families" / "lomax.toml"
HEAD = '[distributions.d]\nparameters = { a = "positive" }\nsupport = ["0", "oo"]\n'
UNIT = HEAD.replace('"oo"', '"1"')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + 'pdf = "a*exp(-a*x"', "distributions.d: pdf: syntax error"),
        (HEAD + 'pdf = "a*exp(-b*x)"', "unknown name 'b'"),
        (HEAD + 'pfd = "a*exp(-a*x)"', "Did you mean 'pdf'"),
        (HEAD, "no formula"),
        (HEAD + 'pdf = "exp(-a*x)"', "normalize = true"),
        (HEAD + 'pdf = "1.000001*a*exp(-a*x)"', "integrates to 1.000001"),
        (HEAD + 'pdf = "1/(a + x)"\nnormalize = true', "infinity"),
        (HEAD + 'pdf = "exp(a*x)"\nnormalize = true', "infinity"),
        (HEAD + 'pdf = "a"\nnormalize = true', "infinity"),
        (HEAD + 'pmf = "1/(a + x)"\nnormalize = true', "infinity"),
        (HEAD + 'pmf = "a^x/factorial(x)"', "sums to"),
        (UNIT + 'pdf = "4*x - 1"', "negative"),
        (UNIT + 'pdf = "sqrt(x - 0.5)"', "not a real number"),
        (HEAD + 'cdf = "exp(-a*x)"', "decreasing"),
        (UNIT + 'cdf = "x + sin(4*pi*x)/5"', "decreasing"),
        (HEAD + 'cdf = "2 - exp(-a*x)"', "starts at 1"),
        (HEAD + 'quantile = "-log(u)/a"', "decreasing"),
        (HEAD + 'quantile = "1 - log(1 - u)/a"', "quantile and support disagree"),
        (HEAD + 'pdf = "a*exp(-a*x)"\ncdf = "1 - exp(-x/a)"', "cdf and pdf disagree"),
        (HEAD + 'pdf = "a*exp(-a*x)"\nlogpdf = "-a*x"', "pdf and logpdf disagree"),
        (HEAD + 'cdf = "1 - exp(-a*x)"\nquantile = "-a*log(1 - u)"', "quantile and cdf disagree"),
        (HEAD.replace("positive", "postive") + 'pdf = "1"', "Did you mean 'positive'"),
        (HEAD.replace("{ a", "{ x") + 'pdf = "1"', "Rename the parameter"),
        (HEAD.replace(".d]", '."../d"]') + 'pdf = "a*exp(-a*x)"', "cannot be a name"),
        (HEAD.replace('"0", "oo"', '"2", "1"') + 'pdf = "1"', "Swap"),
        (HEAD + "pdf = a*exp(-a*x)", "in quotes"),
        (HEAD + "pdf = [1]", "expected a formula"),
        ("distributions = 3", "expected a table"),
        ("", "declares nothing"),
        ("format = 2", "Upgrade"),
    ],
    ids=lambda text: text[-40:],
)
def test_status_2_with_the_file_and_the_cause(tmp_path, text, message):
    result = run("derive", write(tmp_path, text))
    assert result.exit_code == 2
    assert "spec.toml" in result.stderr
    assert message in result.stderr


def test_a_parameter_outside_its_domain():
    assert "must be positive" in run_json("verify", LOMAX, "--set", "α=-1", status=2)["error"]


def test_a_missing_file_or_family():
    assert "cannot read" in run("derive", "absent.toml").stderr
    assert "Did you mean 'weibull'" in run("derive", "wiebull").stderr


def test_generate_keeps_a_file_that_it_did_not_write(tmp_path):
    own = write(tmp_path, "precious = 1\n", "pareto2.py")
    assert run("generate", "normal", LOMAX, "-o", tmp_path).exit_code == 2
    assert own.read_text() == "precious = 1\n"
    assert list(tmp_path.iterdir()) == [own]


def test_check_only_compares(tmp_path):
    assert run("generate", LOMAX, "-o", tmp_path, "--check").exit_code == 1
    assert not list(tmp_path.iterdir())
    run("generate", LOMAX, "-o", tmp_path)
    assert run("generate", LOMAX, "-o", tmp_path, "--check").exit_code == 0
    with (tmp_path / "pareto2.py").open("a") as module:
        module.write("edited = 1\n")
    assert "-edited = 1" in run("generate", LOMAX, "-o", tmp_path, "--check").output


def test_derive_names_routes_and_refusals():
    found = run_json("derive", "gamma", "poisson", "uniform")["distributions"]
    assert found["gamma"]["derivatives"]["shape"]["pathwise"]["route"] == "numerical"
    assert found["gamma"]["derivatives"]["rate"]["pathwise"]["formula"] == "-x/rate"
    assert "discrete" in found["poisson"]["derivatives"]["rate"]["pathwise"]["reason"]
    assert "biased" in found["uniform"]["derivatives"]["high"]["score"]["note"]


def test_a_numerical_constant_is_c_in_text_and_a_call_in_json():
    shown = run("derive", "kumaraswamy").stdout
    assert "0)/c  [" in shown and "hahn_jordan_c" not in shown
    found = run_json("derive", "kumaraswamy")["distributions"]["kumaraswamy"]["derivatives"]
    assert found["a"]["hahn_jordan"]["c"]["formula"] == "hahn_jordan_c_a(a, b)"


def test_families_lists_the_built_ins():
    assert {"normal", "dirac", "double_maxwell"} <= run_json("families")["families"].keys()
    assert "weibull(shape, scale)" in run("families").output
