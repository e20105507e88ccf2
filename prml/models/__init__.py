"""The models. Each is a package whose options class is registered in the union below."""

from typing import Annotated

from pydantic import Field

from prml.models.ar1.options import Ar1Options
from prml.models.density.options import DensityOptions
from prml.models.effects.options import EffectsOptions
from prml.models.regression.options import LinearOptions, LogisticOptions
from prml.models.two_groups.options import TwoGroupsOptions

ModelOptions = Annotated[
    Ar1Options | TwoGroupsOptions | EffectsOptions | DensityOptions | LinearOptions | LogisticOptions,
    Field(discriminator="type"),
]
