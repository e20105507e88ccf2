from typing import Literal

from prml.schema import Options


class Ar1Options(Options):
    type: Literal["ar1"]
