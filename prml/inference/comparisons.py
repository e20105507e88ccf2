"""Other methods' fits to the same data."""

from dataclasses import replace

from prml.core.fitted import Fitted
from prml.core.likelihood import Likelihood
from prml.core.maximise import Optimum, maximise
from prml.core.problem import RivalSetting
from prml.inference.curves import values_along
from prml.inference.hessian import curvature_inference
from prml.result import Comparison, Curve
from prml.schema import Floats
from prml.spec import DirichletWeights, Spec


def compare(
    fitted: Fitted, spec: Spec, points: dict[int, Floats], curves: dict[str, Curve]
) -> dict[str, Comparison]:
    """The comparisons that the spec asks for. Their own curves are added to `curves`."""
    likelihood, theta = fitted.likelihood, fitted.optimum.theta
    comparisons: dict[str, Comparison] = {}
    for name in spec.compare:
        if name == "profile":
            profile = replace(likelihood, profile=True)
            comparisons[name] = _profile(profile, fitted.optimum, spec.inference.level)
            along = {
                likelihood.parameters[k].name: values_along(profile, theta, k, places, {}).tolist()
                for k, places in points.items()
            }
        else:
            setting = RivalSetting(
                order=likelihood.orders[0],
                seed=spec.seed,
                level=spec.inference.level,
                alpha=spec.weights.alpha if isinstance(spec.weights, DirichletWeights) else 1.0,
                curves={parameter: curve.values for parameter, curve in curves.items()},
                runtime=likelihood.runtime,
            )
            rival = likelihood.problem.rival(theta[: len(likelihood.problem.parameters)], setting)
            comparisons[name], along = rival.comparison, rival.curves
        for parameter, values in along.items():
            curves[parameter].comparisons[name] = values
    return comparisons


def _profile(profile: Likelihood, marginal: Optimum, level: float) -> Comparison:
    free = marginal.free.copy()
    free[len(profile.problem.parameters) :] = False  # the profile likelihood cannot estimate γ
    fitted = Fitted(profile, maximise(profile, [marginal.theta], free))
    estimates, _ = curvature_inference(profile.parameters, fitted.optimum, fitted.share, level)
    return Comparison(
        log_likelihood=fitted.optimum.at.log_likelihood,
        converged=fitted.optimum.converged,
        parameters=fitted.of_interest(estimates),
    )
