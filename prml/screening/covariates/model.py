"""A tilt with its variables, and the models that follow from it: linked, cut down or reshaped."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from prml.common.schema import Flags, Floats
from prml.screening.covariates.folds import FOLDS
from prml.screening.covariates.smoothers import Smoother
from prml.screening.covariates.tilt import LEVEL, Term, Tilt
from prml.screening.covariates.tilt_kernel import Sample
from prml.screening.covariates.variables import Index, Tables, Variable

MOVES = "chance", "size", "direction"
_LINK_ENTRY = 0.3  # in log-likelihood: low, since it only corrects curves that have entered
# A single curve is linked only if it gains this much. The folds' curves share their noise, so a
# link over a noisy one would undo its shrinkage.
_PLAIN_GAIN = 100.0
_INDEX_BINS = 48
_REFIT_SWEEPS = 2


@dataclass(frozen=True)
class Model:
    """A tilt, and what each of its variables is. The first of them are the covariates."""

    tilt: Tilt
    variables: list[Variable | Index]

    def terms_of(self, covariate: int) -> list[Term]:
        curved = (term for term in self.tilt.curves if term.variable != LEVEL)
        return [term for term in curved if covariate in self.variables[term.variable].covariates]

    def tables(self) -> Tables:
        """Of the classes' log tilts."""
        tables = self.tilt.log_tilts().items()
        return Tables([(self.variables[v], table.transpose(0, 2, 1)) for v, table in tables])

    def curves_of(self, move: str) -> Tables:
        curves = self.tilt.curves.items()
        own = ((t, curve) for t, curve in curves if t.move == move and t.variable != LEVEL)
        return Tables([(self.variables[term.variable], curve) for term, curve in own])

    def values_by_move(self, chosen: Flags) -> list[tuple[Floats, Floats]]:
        """Each curved move's contrast, and its value for the chosen units from the other folds."""
        tilt, moves = self.tilt, {move: self.curves_of(move) for move in MOVES}
        return [
            (tilt.contrasts[move], own.at(tilt.codes, tilt.sample.folds)[chosen])
            for move, own in moves.items()
            if own.parts
        ]

    def on(self, sample: Sample) -> Self:
        """Its curves, settled on classes that have taken over the work of its levels."""
        curves = {t: curve for t, curve in self.tilt.curves.items() if t.variable != LEVEL}
        contrasts = {term.move: self.tilt.contrasts[term.move] for term in curves}
        tilt = replace(self.tilt, sample=sample, contrasts=contrasts, curves=curves)
        tilt.settle(list(curves))
        return replace(self, tilt=tilt)

    def linked(self) -> Self:
        """With one curve over the sum of the chance's curves in their place, if that is better."""
        tilt, variables = self.tilt, self.variables
        terms = [t for t in tilt.curves if t.move == "chance" and t.variable != LEVEL]
        if not terms or (len(terms) == 1 and tilt.held_out() < _PLAIN_GAIN):
            return self
        curves = self.curves_of("chance")
        values = curves.at(tilt.codes, tilt.sample.folds)
        index = Index(curves, np.linspace(values.min(), values.max() + 1e-6, _INDEX_BINS))
        smoother = Smoother.for_link(index.centres)
        linked = replace(tilt, curves={t: c for t, c in tilt.curves.items() if t not in terms})
        link = Term(linked.add_variable(index.bins_of(values), smoother), "chance")
        linked.curves[link] = np.repeat(np.append(index.centres, 0.0)[:, None], FOLDS, axis=1)
        if linked.gains([link])[link] < _LINK_ENTRY:
            return self
        linked.settle(linked.with_levels([link, *(t for t in linked.curves if t != link)]))
        return type(self)(linked, [*variables, index])

    def without(self, covariate: int) -> Self:
        """Each of its curves gives way to a level, which is fitted again."""
        tilt, own = self.tilt, self.terms_of(covariate)
        curves = {term: curve for term, curve in tilt.curves.items() if term not in own}
        for term in own:
            counts = np.bincount(tilt.codes[term.variable], minlength=len(tilt.curves[term]))
            level = counts[None] @ tilt.curves[term] / counts.sum()
            curves[Term(LEVEL, term.move)] = curves.get(Term(LEVEL, term.move), 0.0) + level
        rest = replace(tilt, curves=curves)
        rest.settle(list(dict.fromkeys(Term(LEVEL, term.move) for term in own)), _REFIT_SWEEPS)
        return replace(self, tilt=rest)
