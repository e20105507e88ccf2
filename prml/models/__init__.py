"""The models. Each is a package whose options class is registered in the union below."""

from typing import Annotated, get_args

from pydantic import Field

from prml.models.ar1.options import Ar1Options
from prml.models.density.options import DensityOptions
from prml.models.effects.options import EffectsOptions
from prml.models.regression.options import LinearOptions, LogisticOptions
from prml.models.two_groups.options import TwoGroupsOptions

ModelOptions = Annotated[
    Ar1Options
    | TwoGroupsOptions
    | EffectsOptions
    | DensityOptions
    | LinearOptions
    | LogisticOptions,
    Field(discriminator="type"),
]

# Each model's name, with the first line of its description.
MODEL_TYPES: dict[str, str] = {
    get_args(options.model_fields["type"].annotation)[0]: options.__doc__.splitlines()[0]
    for options in get_args(get_args(ModelOptions)[0])
}
