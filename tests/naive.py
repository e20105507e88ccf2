"""The method written slowly and obviously. It shares no code with prml."""

import itertools
import math

import numpy as np
from scipy import stats


def power_weights(n, gamma=2 / 3):
    return (np.arange(1, n + 1) + 1.0) ** -gamma


def recursion(kernel, start, weights, order):
    """`kernel[i, j]` is p(y_i | u_j). Returns the log marginal likelihood and f_n."""
    mass, log_likelihood = start, 0.0
    for i, weight in zip(order, weights, strict=True):
        joint = kernel[i] * mass
        log_likelihood += math.log(joint.sum())
        mass = (1 - weight) * mass + weight * joint / joint.sum()
    return log_likelihood, mass


def block_recursion(kernel, start, weights, order, edges):
    """The units between two edges all see the same f, and share the weight that they replace."""
    log_likelihood, mass = recursion(kernel, start, weights[: edges[0]], order[: edges[0]])
    for first, stop in itertools.pairwise(edges):
        rows, keep = kernel[order[first:stop]], np.prod(1 - weights[first:stop])
        marginals = rows @ mass
        log_likelihood += np.log(marginals).sum()
        mass = keep * mass + (1 - keep) * mass * (rows / marginals[:, None]).mean(axis=0)
    return log_likelihood, mass


def averaged(kernel, start, weights, orders, profile=False):
    passes = [recursion(kernel, start, weights, order) for order in orders]
    values = [np.log(kernel @ mass).sum() if profile else value for value, mass in passes]
    return np.mean(values), np.mean([mass for _, mass in passes], axis=0)


def posterior_sums(kernel, mass):
    return sum(row * mass / (row @ mass) for row in kernel)


def ar1_covariance(times, variance, phi):
    return variance / (1 - phi**2) * phi ** np.abs(np.subtract.outer(times, times))


def ar1_densities(times, values, nodes, basis, signal_sd):
    """At each (variance, phi): the null's density, the signal's, and β's posterior moments."""
    rows = []
    for variance, phi in nodes:
        noise = ar1_covariance(times, variance, phi)
        total = noise + signal_sd**2 * basis @ basis.T
        gain = signal_sd**2 * basis.T @ np.linalg.inv(total)
        spread = signal_sd**2 * (np.eye(basis.shape[1]) - gain @ basis)
        null, signal = (stats.multivariate_normal.pdf(values, cov=cov) for cov in (noise, total))
        rows.append([null, signal, (gain @ values)[0], spread[0, 0]])
    return np.array(rows).T


def linear_kernel(groups, y, x, beta, sigma, nodes):
    densities = stats.norm.pdf((y - x @ beta)[:, None], nodes, sigma)
    return np.array([densities[groups == g].prod(axis=0) for g in np.unique(groups)])


def logistic_kernel(groups, y, x, beta, nodes):
    chances = 1 / (1 + np.exp(-(x @ beta)[:, None] - nodes))
    seen = np.where(y[:, None] == 1, chances, 1 - chances)
    return np.array([seen[groups == g].prod(axis=0) for g in np.unique(groups)])


def q_values(lfdr):
    return np.array([lfdr[lfdr <= own].mean() for own in lfdr])


def partitions(items):
    if not items:
        yield []
        return
    first, *rest = items
    for size in range(len(rest) + 1):
        for companions in itertools.combinations(rest, size):
            for others in partitions([item for item in rest if item not in companions]):
                yield [[first, *companions], *others]


def dirichlet_process(y, sigma, alpha, lower, upper):
    """The exact log marginal likelihood, summed over every partition."""
    nodes = np.linspace(lower, upper, 20_001)
    kernel = stats.norm.pdf(np.asarray(y)[:, None], nodes, sigma)

    def cluster(members):
        evidence = np.trapezoid(kernel[members].prod(axis=0), nodes) / (upper - lower)
        return alpha * math.factorial(len(members) - 1) * evidence

    total = sum(math.prod(map(cluster, split)) for split in partitions(list(range(len(y)))))
    return math.log(total / math.prod(alpha + i for i in range(len(y))))


def ar1_mixture(series, variance, phi, null_proportion, signal_sd):
    """The paper's kernel at one node, for complete series in rows."""
    noise = ar1_covariance(np.arange(series.shape[1]), variance, phi)
    null, signal = (
        stats.multivariate_normal.pdf(series, cov=cov) for cov in (noise, noise + signal_sd**2)
    )
    return null_proportion * null + (1 - null_proportion) * signal
