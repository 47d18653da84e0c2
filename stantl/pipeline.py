"""The steps of a regression from its arguments to its result, which fit and evaluate share."""

import copy
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stantl import checks
from stantl.align.scales import column_scales
from stantl.align.target import Target, align
from stantl.checks import Array
from stantl.classical.centring import Basis
from stantl.engines.base import Options, counting
from stantl.errors import (
    InputError,
    collect_warnings,
    distinct_warnings,
    listing,
    note_warnings,
    warn,
)
from stantl.families import get_family
from stantl.formula import syntax
from stantl.formula.frames import with_columns
from stantl.formula.terms import Formula, response_of
from stantl.imputation import cohort
from stantl.imputation.imputer import Imputer
from stantl.models.regression.loo_residuals import ScaledPrior
from stantl.models.regression.setup import Setup, Specification
from stantl.priors import Prior, PriorLike, resolve_prior
from stantl.reading.admit import shared_constants
from stantl.reading.centre import centre_of
from stantl.reading.gap_levels import filled, gap_levels
from stantl.reading.source_formula import read_formula
from stantl.results import account
from stantl.results.account import Account
from stantl.results.columns import ColumnNotes
from stantl.results.imputed import ImputedResult
from stantl.results.kept import Kept
from stantl.results.published import OwnModel, Published, unused_terms
from stantl.results.regression import RegressionResult
from stantl.sampling.draws import Sampled
from stantl.sampling.regression import Recipe
from stantl.sampling.run import has_mixed, report_trouble
from stantl.sources.baseline import Baseline, report_absurd_risks, why_no_risks
from stantl.sources.causes import by_cause, of_cause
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

    def fit(self, given: list[pd.DataFrame], options: Options, started: float) -> RegressionResult:
        """Fill any gaps, align the sources with the rows, sample, and return the result.

        ``given`` is one table, or imputations of one. ``started`` is the `time.perf_counter` from
        which the fit is timed.
        """
        with note_warnings() as noted:
            plan, tables, imputer = self.completed(given, options.seed, True, options)
            targets = plan.targets(tables)
            rows = targets[0].rows
            rows.check_groups()
            groups = 0 if rows.group is None else len(rows.group.categories)
            models = max(len(plan.formula.causes), 1)
            options.check_size((len(rows.design.names) + groups) * len(tables) * models)
            parts = plan.of_each_cause(targets, tables[0], options)
            result = parts[0] if imputer is None else ImputedResult.of(parts, imputer)
            for label, one in (result.causes or {"": result}).items():
                with of_cause(label):
                    report_trouble(one.posterior, options)
            _report_misfit(result)
        result.columns = plan.column_notes(tables[0], len(rows), imputer)
        result.kept = self.kept(given, len(rows))
        result.account = self.account(result.kept, targets[0], noted)
        result.seconds = time.perf_counter() - started
        return result

    def of_each_cause(
        self, targets: list[Target], table: pd.DataFrame, options: Options
    ) -> list[RegressionResult]:
        """Return each imputation's result, with those of any competing causes within it.

        A cause's seed depends on its place in the status, so every ``cause=`` gives the same draws.
        """
        if not self.formula.causes:
            return self.parts(targets, self.baseline(targets[0], table), options)
        found = {}
        for at, label in enumerate(self.formula.causes):
            plan, own = self.of_cause(label), [target.of_cause(label) for target in targets]
            seeded = replace(options, seed=(options.seed + at * cohort.MOST_IMPUTATIONS) % 2**31)
            with of_cause(label):
                own[0].rows.check_fittable()
                found[label] = plan.parts(own, plan.baseline(own[0], table), seeded)
        return [
            replace(part, competitors={label: parts[at] for label, parts in found.items()})
            for at, part in enumerate(found.pop(self.formula.cause))
        ]

    def parts(
        self, targets: list[Target], baseline: Baseline | None, options: Options
    ) -> list[RegressionResult]:
        """Sample each imputation in turn, on all the fit's cores, and return their results.

        Their pooled draws are plenty, so chains are brief unless one imputation mixes poorly.
        """
        if len(targets) == 1:
            return [self._result(targets[0], baseline, options, False)]
        parts, brief = [], True
        with (
            counting(len(targets), "Imputations", options.progress) as advance,
            distinct_warnings(),
        ):
            for number, target in enumerate(targets):
                own = replace(options, seed=(options.seed + number) % 2**31, progress=False)
                part = self._result(target, baseline, own, brief)
                if brief and not has_mixed(part.posterior, own):
                    part, brief = self._result(target, baseline, own, False), False
                parts.append(part)
                advance(1)
        return parts

    def _result(
        self, target: Target, baseline: Baseline | None, options: Options, brief: bool
    ) -> RegressionResult:
        """Sample one table's posterior, and return its result. ``brief`` shortens the chains."""
        rows, shown = target.rows, target.rows.family.reported
        recipe = Recipe(self.specification(target), self.prior, options)
        setup, posterior, engine = recipe.sample(rows, brief)
        coef = _source_column(target, setup, posterior)
        return RegressionResult(
            terms=pd.Index(rows.design.names[shown]),
            source=coef[shown],
            posterior=posterior,
            prior=self.prior.name,
            engine=engine,
            seed=options.seed,
            seconds=0.0,
            source_names=list(self.sources),
            rows=rows,
            constants=rows.family.constants(rows.y),
            scaled=ScaledPrior.of(setup),
            published=self.published(target, coef, baseline) if self.sources else None,
            account=None,
            recipe=recipe,
        )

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

    def column_notes(self, table: pd.DataFrame, used: int, imputer: Imputer | None) -> ColumnNotes:
        """Return the ranges and checksums of the ``used`` rows' columns, before any imputing."""
        formula = self.formula
        if used < len(table):
            table = table[formula.cases(table, {}).complete]
        if imputer and len(imputer.table) == len(table):
            table = with_columns(table, imputer.table)
        keys = [
            *(variable.key for variable in formula.variables if not variable.as_factor),
            *formula.offsets,
        ]
        # A unit that is seldom active has values far beyond those of a few rows, and no slips.
        predictors = [] if self.of_layer else syntax.columns_of(keys)
        return ColumnNotes.of(table, predictors, syntax.columns_of([formula.response]))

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
            {name: account.sheet_of(source, table[kept.used]) for name, source in sources},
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


def _report_misfit(result: RegressionResult) -> None:
    """Warn if the rows do not suit a family, such as the Poisson, whose mean fixes its variance."""
    part, family = result.parts[0], result.family
    if family.variables:
        return
    rows, eta = part.rows, part.mean_eta()
    used = part.effective_parameters()
    if message := family.misfit(rows.y, eta, len(eta) - used):
        warn(message)


def _source_column(target: Target, setup: Setup, posterior: Sampled) -> Array:
    """Return the source's estimate for each design column, or NaN where no source has one.

    Several sources are blended by their posterior mean weights. With no source, all are zero.
    """
    if not (matched := list(target.sources.values())):
        return np.zeros(target.rows.x.shape[1])
    means = np.array([m.belief.mean for m in matched])
    values = means[0]
    if len(matched) > 1:
        values = setup.to_user(setup.blend.means @ posterior.flat("weight").mean(axis=0))
        has = ~np.array([m.belief.absent for m in matched])
        # A term that only one source has is shown as that source gave it.
        values = np.where(has.sum(axis=0) == 1, np.sum(has * means, axis=0), values)
    valued = np.array([m.valued for m in matched])
    known = valued.sum(axis=0) > 0
    if target.rows.intercept:  # nothing stands in for a source's missing intercept
        known[0] = valued[:, 0].all()
    return np.where(known, values, np.nan)
