from typing import Literal

from prml.schema import Options


class TwoGroupsOptions(Options):
    type: Literal["two_groups"]
