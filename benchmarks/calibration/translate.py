"""A known problem as an OpenTURNS event, with OpenTURNS' own distributions and formulas."""

import ast
import math

import numpy as np
import openturns as ot
from scipy.optimize import brentq
from scipy.special import ndtri

from relstudy.formula import definitions_behind, parse
from tests.harness import problem

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_SIGNS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">"}


def _frechet(mean, sd):
    shape = brentq(lambda k: math.gamma(1 - 2 / k) / math.gamma(1 - 1 / k) ** 2 - 1 - (sd / mean) ** 2, 2.01, 1000)
    return ot.Frechet(mean / math.gamma(1 - 1 / shape), shape)


_MARGINALS = {
    "normal": lambda mean, sd: ot.Normal(mean, sd),
    "uniform": lambda lower, upper: ot.Uniform(lower, upper),
    "exponential": lambda mean, sd: ot.Exponential(1 / sd, mean - sd),
    "lognormal": lambda mean, sd: ot.LogNormalMuSigma(mean, sd).getDistribution(),
    "gumbel": lambda mean, sd: ot.GumbelMuSigma(mean, sd).getDistribution(),
    "weibull": lambda mean, sd: ot.WeibullMinMuSigma(mean, sd).getDistribution(),
    "gamma": lambda mean, sd: ot.GammaMuSigma(mean, sd).getDistribution(),
    "beta": lambda mean, sd: ot.BetaMuSigma(mean, sd, 0, 1).getDistribution(),
    "frechet": _frechet,
}


def _spell(node, names):
    """A formula in ExprTk's syntax, as an array of texts with one for each component."""
    match node:
        case ast.Constant(value):
            return np.array([f"({value!r})"], object)
        case ast.Name(name):
            return names[name]
        case ast.Subscript(vector, ast.Slice(ast.Constant(first), ast.Constant(stop))):
            return _spell(vector, names)[int(first) : int(stop)]
        case ast.Subscript(vector, ast.Constant(index)):
            return _spell(vector, names)[[int(index)]]
        case ast.UnaryOp(ast.USub(), operand):
            return "(-" + _spell(operand, names) + ")"
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            return "(" + _spell(left, names) + _SIGNS[type(sign)] + _spell(right, names) + ")"
        case ast.Call(ast.Name(function), arguments):
            texts = ",".join(text for argument in arguments for text in _spell(argument, names))
            return np.array([f"{'if' if function == 'where' else function}({texts})"], object)
    raise ValueError(f"cannot translate {ast.dump(node)}")


def can_express(tables):
    """OpenTURNS' map to standard normal space needs continuous variables. It takes no evidence."""
    return "evidence" not in tables and all(table["dist"] in _MARGINALS for table in tables["variables"].values())


def event(tables):
    """Returns the event `g <= 0`, and the function that counts its calls."""
    marginals = []
    names = {
        name: np.array([f"({number})" for number in np.ravel(value)], object)
        for name, value in tables.get("parameters", {}).items()
    }
    for name, table in tables["variables"].items():
        settings = {key: float(value) for key, value in table.items() if key not in ("dist", "size")}
        if "cov" in settings:
            settings["sd"] = settings.pop("cov") * abs(settings["mean"])
        size = table.get("size", 1)
        names[name] = np.array([f"v{len(marginals) + k}" for k in range(size)], object)
        marginals += [_MARGINALS[table["dist"]](**settings)] * size
    dim = len(marginals)
    copula = _copula(tables, marginals) if "correlation" in tables else ot.IndependentCopula(dim)
    formula = parse(tables["model"]["g"])
    define = {name: parse(text) for name, text in tables["model"].get("define", {}).items()}
    for name in definitions_behind(formula.names, define):
        names[name] = _spell(define[name].tree, names)
    (text,) = _spell(formula.tree, names)
    g = ot.SymbolicFunction([f"v{k}" for k in range(dim)], [text])
    response = ot.CompositeRandomVector(g, ot.RandomVector(ot.JointDistribution(marginals, copula)))
    return ot.ThresholdEvent(response, ot.LessOrEqual(), 0), response.getFunction()


def _copula(tables, marginals):
    """OpenTURNS takes the correlation in normal space, so it is read off relstudy's map of the unit vectors."""
    x = problem(tables).space.to_x(np.eye(len(marginals)))
    factor = ndtri([[marginal.computeCDF(value) for value in row] for marginal, row in zip(marginals, x, strict=True)])
    matrix = factor @ factor.T
    np.fill_diagonal(matrix, 1)
    return ot.NormalCopula(ot.CorrelationMatrix((matrix + matrix.T) / 2))
