"""The steps from a regression's arguments to its rows and sources, which fit and evaluate share."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl import checks
from stantl.align.scales import column_scales
from stantl.align.target import Target, align
from stantl.checks import Array
from stantl.classical.centring import Basis
from stantl.engines.base import Options
from stantl.errors import (
    InputError,
    collect_warnings,
    listing,
    note_warnings,
)
from stantl.families import get_family
from stantl.formula import syntax
from stantl.formula.terms import Formula, response_of
from stantl.imputation import cohort
from stantl.imputation.imputer import Imputer
from stantl.models.regression.setup import Specification
from stantl.priors import Prior, PriorLike, resolve_prior
from stantl.reading.admit import shared_constants
from stantl.reading.centre import centre_of
from stantl.reading.gap_levels import filled, gap_levels
from stantl.reading.source_formula import read_formula
from stantl.results import account
from stantl.results.account import Account
from stantl.results.kept import Kept
from stantl.results.published import OwnModel, Published, unused_terms
from stantl.sources.baseline import Baseline, report_absurd_risks, why_no_risks
from stantl.sources.causes import by_cause
from stantl.sources.record import SourceRecord


class Plan:
    """A checked regression without its rows. It can be sent to another process."""

    def __init__(
        self,
        formula: str,
        frame: pd.DataFrame,
        sources: Mapping[str, SourceRecord],
        prior: PriorLike = "horseshoe",
        family: str = "gaussian",
        sigma: float | None = None,
        standardize: bool = True,
        new_terms: Sequence[str] | None = (),
        missing_terms: Sequence[str] | None = (),
        intercept_sd: float | None = None,
        impute: int | None = None,
        not_in_dot: tuple[str, ...] = (),
        cause: object = None,
        weights: str = "",
        to_fit: bool = True,
    ) -> None:
        self.family, self.sources = get_family(family).name, sources
        self.prior: Prior = resolve_prior(prior, family)
        self.sigma = checks.optional_positive(sigma, "sigma")
        if sigma is not None and not get_family(family).has_sigma:
            raise InputError(f"family={family!r} has no sigma.")
        if not isinstance(standardize, bool | np.bool_):
            raise InputError(f"standardize must be True or False, not {standardize!r}.")
        self.standardize = bool(standardize)
        self.intercept_sd = checks.optional_sd(intercept_sd, "intercept_sd")
        self.impute = cohort.checked_count(impute)
        self.new_terms, self.missing_terms = _names(new_terms), _names(missing_terms)
        with note_warnings() as self.warnings:
            causes = self._name_sources_by_cause(formula, frame, cause, to_fit)
            self.gap_levels = gap_levels(self.sources.values(), frame)
            frame = filled(frame, self.gap_levels)
            parsed, self.parsed_labels = read_formula(
                formula,
                frame,
                get_family(family),
                self.sources,
                self.missing_terms,
                (*not_in_dot, weights),
            )
            self.formula = replace(get_family(family).formula(parsed), weights=weights)
            if causes:
                self.formula = replace(
                    self.formula, constants=causes.constants, causes=causes.causes
                )
        if self.formula.group:
            self.prior = resolve_prior(prior, family, grouped=True)

    def _name_sources_by_cause(
        self, formula: str, frame: pd.DataFrame, cause: object, to_fit: bool
    ) -> Formula | None:
        """Return the response's Formula with its status coded, or None without ``cause=``.

        If each cause gets a Cox model, ``sources`` are then named by their causes.
        """
        has_several = any(source.causes for source in self.sources.values())
        if has_several and (cause is None or self.family != "cox"):
            raise InputError(
                "The source has a Cox model for each of several causes, so it needs family='cox', "
                "and the event of interest as cause=."
            )
        if cause is None:
            return None
        outcome = response_of(formula, list(frame.columns)).with_cause(frame, cause)
        if has_several or (to_fit and self.family == "cox"):
            outcome, self.sources = by_cause(self.sources, outcome.with_each_cause(frame), to_fit)
        return outcome

    def of_cause(self, label: str) -> "Plan":
        """Return the plan with only the source of one cause, or itself if causes have no models."""
        if not self.formula.causes:
            return self
        plan = copy.copy(self)
        plan.sources = {name: source for name, source in self.sources.items() if name == label}
        return plan

    @property
    def of_layer(self) -> bool:
        """Whether the sources are last layers of networks."""
        return bool(self.sources) and all(s.details.is_layer for s in self.sources.values())

    def completed(
        self,
        given: list[pd.DataFrame],
        seed: int,
        for_fitting: bool,
        options: Options | None = None,
    ) -> tuple["Plan", list[pd.DataFrame], Imputer | None]:
        """Impute if asked, and return (the plan to use, the completed tables, the Imputer or None).

        The tables are the ``given`` ones unless gaps are to be filled. The returned plan fixes the
        constants of transforms, such as a spline's knots, so that all the tables share them.
        Without ``for_fitting``, one table is filled without the outcome. If the draws that
        ``options`` ask for would not fit in memory, that is an error before anything is imputed.
        """
        given = [filled(table, self.gap_levels) for table in given]
        formula, family, tables = self.formula, get_family(self.family), given
        if self.impute:
            imputer, cases, y = cohort.with_gaps(formula, family, given[0], self.impute, seed)
            formula = replace(formula, constants=cases.constants)
            if options and imputer.gaps():
                options.check_size(cohort.least_columns(formula, imputer, cases) * self.impute)
            if for_fitting:
                tables = cohort.for_fitting(formula, family, imputer, cases, y)
            else:
                tables = imputer.completions(given[0][cases.complete], 0)[:1]
        elif len(given) > 1:
            imputer = cohort.taken_as_completed(formula, given, seed)
        else:
            return self, given, None
        stacked = formula.cases(pd.concat(tables), shared_constants(formula, self.sources))
        for variable in formula.variables if stacked.count else ():
            stacked.values(variable.key)
        plan = copy.copy(self)
        plan.formula = replace(formula, constants=stacked.constants)
        return plan, tables, imputer

    def targets(self, tables: list[pd.DataFrame]) -> list[Target]:
        """Return the Target of each completed table. All must have the same columns.

        Warnings are given for the first only, since the others would repeat them.
        """
        first = self.target(tables[0])
        with collect_warnings():
            found = [first, *map(self.target, tables[1:])]
        for rows in (target.rows for target in found):
            if other := set(rows.design.names) ^ set(first.rows.design.names):
                raise InputError(
                    f"Only some of the completed tables have rows for {listing(sorted(other))}. "
                    "Impute a factor only with levels that were observed."
                )
            if rows.design.names != first.rows.design.names:
                raise InputError("The completed tables must list a factor's levels in one order.")
        return found

    def target(self, frame: pd.DataFrame) -> Target:
        """Return one table's Target: its complete rows, with each source matched to the columns."""
        family, declared = get_family(self.family), (self.new_terms, self.missing_terms)
        target = align(
            self.formula,
            frame,
            family,
            self.sources,
            *declared,
            self.standardize,
            self.parsed_labels,
        )
        if len(target.rows) < 2:
            raise InputError("A fit needs at least 2 complete rows, and the data have 1.")
        return target

    def specification(self, target: Target) -> Specification:
        """Return the model's Specification: the sources' beliefs, column scales and settings."""
        matched = list(target.sources.values())
        scale = column_scales(target.rows, matched, self.of_layer)
        basis = Basis(scale, target.products.scaled(scale) if target.products else None)
        if self.intercept_sd is not None:
            _require_intercepts(target)
        beliefs = [m.belief for m in matched]
        settings = self.standardize, self.sigma, self.intercept_sd, self.of_layer
        return Specification(beliefs, basis, *settings)

    def published(self, target: Target, coef: Array, baseline: Baseline | None) -> Published:
        """Return the source as validation scores it, given ``coef`` on all the design's columns."""
        partial = any(m.belief.missing.size for m in target.sources.values())
        shown = coef[target.rows.family.reported]
        scales = [source.details.prediction_scale for source in self.sources.values()]
        scale = "score" if "score" in scales else scales[0] * (len(scales) == 1)
        sigma = self._source_sigma(target)
        errors = [m.belief.se[target.rows.family.reported] for m in target.sources.values()]
        se = errors[0] if len(errors) == 1 else None
        return Published(shown, sigma, partial, baseline, target.matches(), scale, se)

    def as_published(self, target: Target, table: pd.DataFrame) -> Published:
        """Return the one source as it stands, with the models that it has of competing causes."""
        found = {}
        for name, matched in target.sources.items():
            plan, own = self.of_cause(name), target.of_cause(name)
            coef = np.where(matched.valued, matched.belief.mean, np.nan)
            found[name] = plan.published(own, coef, plan.baseline(own, table))
        main = found.pop(self.formula.cause if self.formula.causes else next(iter(found)))
        return replace(main, competitors=found)

    def baseline(self, target: Target, frame: pd.DataFrame) -> Baseline | None:
        """Return the source's baseline survival, with its centre restated for the target's design.

        Returns None unless there is one source, it has a baseline, and the formula has all its
        nonzero terms.
        """
        if len(self.sources) != 1:
            return None
        (source,), (matched,) = self.sources.values(), target.sources.values()
        baseline, mean = source.details.baseline, matched.belief.mean
        if baseline is None or source.coef.rename(str)[unused_terms(target.matches())].any():
            return None
        if why_no_risks(baseline):
            return baseline
        centre = centre_of(source, target.rows.design, mean, frame)
        report_absurd_risks(baseline, target.rows.x @ mean + target.rows.offset - centre)
        # Recoding a factor leaves a constant in the intercept, which users do not see.
        return replace(baseline, centre=float(centre - mean[0]))

    def kept(self, given: list[pd.DataFrame], count: int) -> Kept:
        """Return the ``given`` tables, of whose rows ``count`` were used."""
        used, table = np.ones(len(given[0]), bool), filled(given[0], self.gap_levels)
        if count < len(table):
            cases = cohort.without_gaps if self.impute else Formula.cases
            used = cases(self.formula, table, {}).complete
        return Kept.of(given, used)

    def account(self, kept: Kept, target: Target, noted: list[str]) -> Account:
        """Return the Account for a report. ``noted`` are the warnings since the plan was made."""
        sources, table, formula = self.sources.items(), kept.tables[0], self.formula
        read = [text for _, source in sources for text in source.warnings()]
        keys = [
            *(variable.key for variable in formula.variables),
            *formula.offsets,
            *formula.strata,
        ]
        numbers = [formula.response] * (target.rows.y.kind == "number")
        names = syntax.columns_of([*numbers, *keys])
        return Account(
            len(table),
            {name: source.described() for name, source in sources},
            list(dict.fromkeys([*read, *self.warnings, *noted])),
            account.variables(table, kept.used, names, target.rows.counts),
            account.Sheets(self.sources, kept),
            account.printed_labels(self.sources, target),
            account.steps_of(target),
        )

    def own_models(self, given: list[pd.DataFrame]) -> dict[str, OwnModel]:
        """Return each cause's source with rows that it can be fitted to, as a fit's are."""
        with collect_warnings():  # they were given when the source was evaluated
            plan, tables, _ = self.completed(given, 0, for_fitting=True)
            targets = plan.targets(tables)
            whole = plan.as_published(targets[0], tables[0])
        each = {plan.formula.cause if plan.formula.causes else "": whole, **whole.competitors}
        return {
            label: OwnModel(one, [target.of_cause(label).rows for target in targets])
            for label, one in each.items()
        }

    def _source_sigma(self, target: Target) -> float | None:
        """Return the source's residual sd, or None unless it is alone and has normal errors."""
        if len(self.sources) != 1 or not target.rows.family.has_sigma:
            return None
        ((name, source),) = self.sources.items()
        normal = get_family(source.family or "gaussian").conjugate
        return target.sources[name].belief.sigma if normal else None


def _names(terms: Sequence[str] | None) -> list[str]:
    return [terms] if isinstance(terms, str) else list(map(str, () if terms is None else terms))


def _require_intercepts(target: Target) -> None:
    """Refuse ``intercept_sd=`` unless the model and every source have a usable intercept."""
    rows, matched = target.rows, target.sources.values()
    if not rows.reports_intercept:
        cause = f"this {rows.family.name!r} model has no intercept"
    elif not matched:
        cause = "there is no source"
    elif not all(m.valued[0] for m in matched):
        cause = "the source has no intercept"
    elif any(m.belief.missing.size for m in matched):
        cause = "the source's intercept does not hold without its missing_terms"
    else:
        return
    raise InputError(f"intercept_sd= keeps the fit near the source's level, but {cause}.")
