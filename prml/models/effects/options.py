from typing import Literal

from prml.schema import Options


class EffectsOptions(Options):
    type: Literal["effects"]
