"""OpenTURNS's entries in the comparison with peers."""

from functools import partial

import numpy as np
import openturns as ot
from harness import short_column
from nested_loop import lightest_column
from openturns import experimental

import relframe as rf


def marginal(variable):
    if isinstance(variable, rf.Lognormal):
        return ot.LogNormal(variable.log_mean, variable.log_std)
    if isinstance(variable, rf.Gumbel):
        return ot.GumbelMuSigma(variable.mean, variable.std).getDistribution()
    assert isinstance(variable, rf.Normal)
    return ot.Normal(variable.mean, variable.std)


def joint(variables, correlated=False):
    marginals = [marginal(variable) for variable in variables.values()]
    matrix = ot.CorrelationMatrix(len(marginals))
    if not correlated:
        return ot.JointDistribution(marginals)
    matrix[0, 1] = 0.5
    return ot.JointDistribution(marginals, ot.NormalCopula(matrix))


def black_box(model, variables, tuned, **constants):
    function = ot.PythonFunction(
        len(variables),
        1,
        lambda x: [float(model(**dict(zip(variables, x, strict=True)), **constants))],
    )
    if tuned:
        function = ot.MemoizeFunction(function)
        steps = [1e-6 * variable.std for variable in variables.values()]
        function.setGradient(
            ot.NonCenteredFiniteDifferenceGradient(steps, function.getEvaluation())
        )
    return function


def event(function, inputs, level):
    return ot.ThresholdEvent(
        ot.CompositeRandomVector(function, ot.RandomVector(inputs)), ot.LessOrEqual(), level
    )


def form(failure, start):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(start)
    solver.setMaximumCallsNumber(20_000)  # its 1,000 are ten steps with 100 variables
    analysis = ot.FORM(solver, failure)
    analysis.run()
    return analysis.getResult()


def sweep(model, tuned):
    inputs, function = (
        joint(short_column.LOADS, True),
        black_box(model, short_column.LOADS, tuned, b=5.0, h=15.0),
    )
    levels, points, betas = short_column.REFERENCE["level"], [], []
    for k, level in enumerate(levels):
        start = points[-1] if points else inputs.getMean()
        if tuned and k > 2:  # extrapolate the last three design points
            start = np.polyfit(levels[k - 3 : k] - level, points[-3:], 2)[-1]
        result = form(event(function, inputs, level), start)
        points.append(np.array(result.getPhysicalSpaceDesignPoint()))
        betas.append(result.getGeneralisedReliabilityIndex())
    return betas


def sample(model, level, symbolic, block=16_384, blocks=128):
    def vectorised(x):
        P, M, Y = np.asarray(x).T
        return model(P=P, M=M, Y=Y, b=5.0, h=15.0)[:, None]

    function = ot.PythonFunction(3, 1, func_sample=vectorised)
    if symbolic:
        function = ot.SymbolicFunction(
            ["P", "M", "Y"], ["1 - 4 * M / (1125 * Y) - (P / (75 * Y))^2"]
        )
    failure = event(function, joint(short_column.LOADS, True), level)
    return simulate(failure, ot.MonteCarloExperiment(), block, blocks, 0.0), block * blocks


def simulate(failure, experiment, block, blocks, cov):
    algorithm = ot.ProbabilitySimulationAlgorithm(failure, experiment)
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(blocks)
    algorithm.setMaximumCoefficientOfVariation(cov)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def rare_event(model, variables, seed):
    """FORM and then importance sampling."""
    ot.RandomGenerator.SetSeed(seed)
    inputs = joint(variables)
    failure = event(black_box(model, variables, True), inputs, 0.0)
    centre = form(failure, inputs.getMean()).getStandardSpaceDesignPoint()
    experiment = ot.ImportanceSamplingExperiment(
        ot.Normal(centre, ot.CovarianceMatrix(len(variables)))
    )
    return simulate(ot.StandardEvent(failure), experiment, 50, 2000, 0.05)


def subset(model, variables, seed):
    """Subset sampling with 10,000 samples a stage, which needs no design point."""
    ot.RandomGenerator.SetSeed(seed)
    algorithm = ot.SubsetSampling(event(black_box(model, variables, False), joint(variables), 0.0))
    algorithm.setBlockSize(1000)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def active_learning(
    model,
    variables,
    seed,
    runs,
    kernel="matern",
    trend="constant",
    criterion="u",
    warp=False,
    spread=2,
):
    """Its experimental active learning, for exactly so many runs, in u-space.

    A Latin hypercube, `spread` times too wide, takes up to half of them. Subset sampling gives
    the candidates, and a far larger one the final pf, so that little of the error is from sampling.
    With `warp` it learns an asinh of g, which tames huge values. It stops with an error if its
    surrogate shows no failure. It then gets a few runs further out, and goes on from all so far.
    """
    ot.RandomGenerator.SetSeed(seed)
    dim = len(variables)
    to_x = joint(variables).getInverseIsoProbabilisticTransformation()
    raw = ot.MemoizeFunction(ot.ComposedFunction(black_box(model, variables, False), to_x))
    size = min(max(2 * dim + 2, 10, runs // 5), runs // 2)
    g = raw(ot.LHSExperiment(ot.Normal([0] * dim, [spread] * dim), size).generate())
    unit = np.median(np.abs(np.nan_to_num(g)))

    def scaled(g):  # a collapse is a clear failure
        g = np.nan_to_num(np.asarray(g) / unit, nan=-1, neginf=-1, posinf=3)
        return np.arcsinh(g) if warp else g

    covariance = ot.MaternModel([3] * dim, 2.5)
    if kernel == "gaussian":
        covariance = ot.SquaredExponential([3] * dim)
    covariance.setNuggetFactor(1e-8)
    is_linear = trend == "linear" and size > dim + 2
    basis = (ot.LinearBasisFactory if is_linear else ot.ConstantBasisFactory)(dim).build()

    def fitted():
        u, g = raw.getCacheInput(), scaled(raw.getCacheOutput())
        fitter = ot.GaussianProcessFitter(u, g, covariance, basis)
        fitter.setOptimizationBounds(ot.Interval([0.3] * dim, [100] * dim))
        fitter.run()
        return fitter

    def sampler(function, size):
        algorithm = ot.SubsetSampling(event(function, ot.Normal(dim), 0.0))
        algorithm.setBlockSize(size)
        algorithm.setMaximumOuterSampling(1)
        algorithm.setMinimumProbability(1e-12)  # or it may never end
        return algorithm

    def learn(left):
        function = ot.PythonFunction(dim, 1, lambda point: scaled(raw(point)))
        by_u = experimental.ActiveLearningUFunction(0.0, 1e9)
        chosen = by_u if criterion == "u" else experimental.ActiveLearningEFFFunction(0.0, 0.0)
        learning = experimental.ActiveLearningReliabilityAlgorithm(
            fitted(), sampler(function, 1000), chosen
        )
        learning.setConvergenceCriterion(learning.ACTIVE_LEARNING)
        learning.setMaximumIterations(left)
        learning.setSimulationAlgorithmSeed(seed)
        learning.run()
        return learning.getResult().getGprResult()

    while (left := runs - len(raw.getCacheInput())) > 0:
        try:
            surrogate = learn(left)
            break
        except (RuntimeError, TypeError):
            left = runs - len(raw.getCacheInput())
            ot.RandomGenerator.SetSeed(1000 * seed + left)
            raw(ot.Normal([0] * dim, [3] * dim).getSample(min(size // 4, left)))
    else:
        regression = ot.GaussianProcessRegression(fitted().getResult())
        regression.run()
        surrogate = regression.getResult()
    final = sampler(surrogate.getMetaModel(), 50_000)
    final.run()
    return final.getResult().getProbabilityEstimate()


def lightest(model, tuned):
    inputs = joint(short_column.LOADS, True)
    starts = [inputs.getMean()]

    def beta_at(b, h):
        failure = event(black_box(model, short_column.LOADS, tuned, b=b, h=h), inputs, 0.0)
        result = form(failure, starts[-1 if tuned else 0])
        starts.append(result.getPhysicalSpaceDesignPoint())
        return result.getGeneralisedReliabilityIndex()

    return lightest_column(beta_at)


SWEEPS = {
    "OpenTURNS, RIA, defaults, warm-started": partial(sweep, tuned=False),
    "OpenTURNS, RIA, tuned": partial(sweep, tuned=True),
}
MONTE_CARLO = {
    "OpenTURNS, vectorised": partial(sample, symbolic=False),
    "OpenTURNS, symbolic": partial(sample, symbolic=True),
}
RARE_EVENTS = {"OpenTURNS, importance": rare_event, "OpenTURNS, subset": subset}
LEARNING = {"OpenTURNS, active learning": active_learning}
STRUCTURES = {"OpenTURNS, importance": rare_event}
DESIGN = {
    "OpenTURNS in SLSQP, defaults": partial(lightest, tuned=False),
    "OpenTURNS in SLSQP, tuned": partial(lightest, tuned=True),
}
