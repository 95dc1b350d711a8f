"""How NumPy, SciPy, PyTorch, JAX, SymPy and R spell what the language has.

Each entry maps some signatures to a formula in their arguments.
"""

from symgrad.formula.syntax.vocabulary import FUNCTIONS

MODULES = frozenset(
    """np numpy jnp jax.numpy math torch lax jax.lax jax.nn nn F torch.nn.functional sp sympy S
    sp.S sympy.S special sc scipy.special sp.special jax.scipy.special jsp.special
    torch.special""".split()
)
NORMAL_MODULES = {"norm", "st.norm", "stats.norm"}
NORMAL_MODULES |= {f"{package}.stats.norm" for package in ("scipy", "sp", "jax.scipy", "jsp")}
_STANDARD = "(x - mean)/sd"
_LOG_DENSITY = f"-({_STANDARD})^2/2 - log(sd*sqrt(8*atan(1)))"
_DENSITY = f"exp(-({_STANDARD})^2/2)/(sd*sqrt(8*atan(1)))"

# With a module's name before them, or without. Pi is 4*atan(1), since `pi` may be declared.
_ANYWHERE = {
    "pow(x, y)": "x^y",
    "square(x)": "x^2",
    "cbrt(x)": "sign(x)*abs(x)^(1/3)",
    "rsqrt(x)": "1/sqrt(x)",
    "hypot(x, y)": "sqrt(x^2 + y^2)",
    "exp2(x)": "2^x",
    "log2(x)": "log(x)/log(2)",
    "log10(x)": "log(x)/log(10)",
    "logaddexp(x, y)": "log(exp(x) + exp(y))",
    "xlogy(x, y)": "(x != 0)*x*log(y)",
    "xlog1py(x, y)": "(x != 0)*x*log(1 + y)",
    "expit(x)": "sigmoid(x)",
    "logit(x)": "log(x/(1 - x))",
    "log_expit(x) logsigmoid(x) log_sigmoid(x)": "-softplus(-x)",
    "Abs(x) fabs(x) absolute(x)": "abs(x)",
    "sgn(x)": "sign(x)",
    "ceiling(x)": "ceil(x)",
    "relu(x)": "max(x, 0)",
    "maximum(x, y) fmax(x, y)": "max(x, y)",
    "minimum(x, y) fmin(x, y)": "min(x, y)",
    "clip(x, min, max) clamp(x, min, max)": "min(max(x, min), max)",
    "clip(x, a_min, a_max)": "min(max(x, a_min), a_max)",
    "clip(x, *, min) clamp(x, *, min) clamp_min(x, min)": "max(x, min)",
    "clip(x, *, max) clamp(x, *, max) clamp_max(x, max)": "min(x, max)",
    "where(test, yes, no) ifelse(test, yes, no) if_else(test, yes, no)": "yes if test else no",
    "heaviside(x, h) Heaviside(x, h=1/2)": "(x > 0) + h*(x == 0)",
    "logical_and(x, y)": "x and y",
    "logical_or(x, y)": "x or y",
    "logical_not(x) Not(x)": "not x",
    "Eq(x, y)": "x == y",
    "Ne(x, y)": "x != y",
    "Lt(x, y) Gt(y, x)": "x < y",
    "Le(x, y) Ge(y, x)": "x <= y",
    "Rational(x, y)": "x/y",
    "arsinh(x)": "asinh(x)",
    "arcosh(x)": "acosh(x)",
    "artanh(x)": "atanh(x)",
    "gammaln(x) lgamma(x)": "loggamma(x)",
    "lfactorial(x)": "loggamma(x + 1)",
    "betaln(a, b) lbeta(a, b)": "log(beta(a, b))",
    "binom(n, k) choose(n, k)": "binomial(n, k)",
    "comb(n, k)": "binomial(n, k) if 0 <= k <= n else 0",
    "lchoose(n, k)": "log(binomial(n, k))",
    "poch(z, m)": "gamma(z + m)/gamma(z)",
    "psi(x)": "digamma(x)",
    "psigamma(x, deriv=0)": "polygamma(deriv, x)",
    "lowergamma(a, x)": "gamma(a)*gammainc(a, x)",
    "uppergamma(a, x)": "gamma(a)*gammaincc(a, x)",
    "igamma(a, x)": "gammainc(a, x)",
    "igammac(a, x)": "gammaincc(a, x)",
    "ndtr(x)": "Phi(x)",
    "ndtri(x)": "Phi_inv(x)",
    "log_ndtr(x)": "log(Phi(x))",
    "erfcx(x)": "exp(x^2)*erfc(x)",
    "erfcinv(x)": "-Phi_inv(x/2)/sqrt(2)",
    "dnorm(x, mean=0, sd=1)": _DENSITY,
    "pnorm(q, mean=0, sd=1)": "Phi((q - mean)/sd)",
    "qnorm(p, mean=0, sd=1)": "mean + sd*Phi_inv(p)",
    "iv(nu, x) besselI(x, nu) i0(x; nu=0) i1(x; nu=1)": "besseli(nu, x)",
    "kv(nu, x) kn(nu, x) besselK(x, nu) k0(x; nu=0) k1(x; nu=1)": "besselk(nu, x)",
    "jv(nu, x) besselJ(x, nu) j0(x; nu=0) j1(x; nu=1)": "besselj(nu, x)",
    "ive(nu, x) i0e(x; nu=0) i1e(x; nu=1)": "besseli(nu, x)*exp(-abs(x))",
    "kve(nu, x) k0e(x; nu=0) k1e(x; nu=1)": "besselk(nu, x)*exp(x)",
    "LambertW(x)": "lambertw(x)",
    "Ei(x)": "expi(x)",
    "expint(n, x) exp1(x; n=1) E1(x; n=1)": "expn(n, x)",
    "zeta(s; q=1)": "zeta(s, q)",
    "log(x, *, base)": "log(x)/log(base)",
}
# Alone, `power` is a family.
_IN_MODULES = {
    "power(x, y) float_power(x, y)": "x^y",
    "multiply(x, y) mul(x, y)": "x*y",
    "divide(x, y) div(x, y)": "x/y",
    "add(x, y)": "x + y",
    "subtract(x, y) sub(x, y)": "x - y",
    "negative(x) neg(x)": "-x",
    "reciprocal(x)": "1/x",
    "tensor(x) asarray(x) float64(x) float(x) double(x) S(x)": "x",
    "zeros_like(x)": "0*x",
    "ones_like(x)": "1 + 0*x",
}
_OF_NORMAL = {
    "pdf(x, loc=0, scale=1)": "dnorm(x, loc, scale)",
    "logpdf(x, loc=0, scale=1)": _LOG_DENSITY.replace("mean", "loc").replace("sd", "scale"),
    "cdf(x, loc=0, scale=1)": "pnorm(x, loc, scale)",
    "logcdf(x, loc=0, scale=1)": "log(pnorm(x, loc, scale))",
    "sf(x, loc=0, scale=1)": "pnorm(loc, x, scale)",
    "ppf(q, loc=0, scale=1)": "qnorm(q, loc, scale)",
}
Spellings = dict[str, list[tuple[str, str]]]


def _by_name(entries: dict[str, str]) -> Spellings:
    """In a signature, keywords alone follow a `*`, and what follows a `;` is fixed."""
    found: Spellings = {}
    for signatures, formula in entries.items():
        for signature in signatures.removesuffix(")").split(") "):
            name, _, arguments = signature.partition("(")
            found.setdefault(name, []).append((arguments, formula))
    return found


SPELLINGS, IN_MODULES, OF_NORMAL = map(_by_name, (_ANYWHERE, _IN_MODULES, _OF_NORMAL))
# Their `log` takes a base next. NumPy's does not, and a plain `log(0,5)` may hold a decimal comma.
WITH_LOG_BASE = ("math", "sp", "sympy")
# These take any number of arguments.
RENAMED = {"Max": "max", "Min": "min", "pmax": "max", "pmin": "min"}
CONNECTIVES = {"And": "and", "Or": "or"}
CONSTANTS = {"True": "1", "TRUE": "1", "False": "0", "FALSE": "0", "Inf": "oo"}
MODULE_CONSTANTS = {
    **dict.fromkeys(("pi", "Pi"), "4*atan(1)"),
    **dict.fromkeys(("e", "E"), "exp(1)"),
    **dict.fromkeys(("inf", "oo", "Infinity"), "oo"),
    **{"euler_gamma": "-digamma(1)", "Half": "1/2", "One": "1", "Zero": "0"},
}
# A module's function of one of these names is the language's. `np.max(a, b)` takes an axis.
REDUCTIONS = ("sum", "prod", "mean", "cumsum", "cumprod", "min", "max", "logsumexp")
SHARED = frozenset(FUNCTIONS) - {"min", "max"}
# Of a tensor, which becomes the first argument. `x.polygamma(n)` would not.
METHODS = frozenset(
    """exp log log1p expm1 log2 log10 sqrt rsqrt square abs sign floor ceil sin cos tan sinh cosh
    tanh asin acos atan asinh acosh atanh erf erfc erfinv lgamma digamma sigmoid logit relu neg
    reciprocal pow mul div add sub clamp clip clamp_min clamp_max maximum minimum i0 sum prod
    mean float double""".split()
)
