"""Between the two passes: refusing what cannot be edited, and fitting the models on the samples."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from editcheck.base.clock import Deadline
from editcheck.base.errors import DataError
from editcheck.base.hashing import scramble
from editcheck.editing.cases import Cases
from editcheck.editing.compiled.compiler import RuleCompiler, refuse_inconsistent
from editcheck.editing.learning.slips import PRIOR_RATES
from editcheck.editing.learning.training import learn
from editcheck.editing.model.first_pass import FirstPass, refuse_unusable_columns
from editcheck.editing.model.model import Editor
from editcheck.editing.model.samples import failing_cases, learner_cases, training_rows
from editcheck.editing.model.screening import LARGE_FILE, NEGLIGIBLE, Screener
from editcheck.editing.options import Options
from editcheck.editing.proposers.hot_deck.donor_pool import build_pool
from editcheck.editing.proposers.imputer import fit_imputer
from editcheck.editing.proposers.training import Sampled
from editcheck.editing.records.batches import records_by_size
from editcheck.editing.records.design_weights import design_weights
from editcheck.editing.records.directions import refuse_other_rows
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.records.layout import Layout
from editcheck.editing.steps.correct.balances import linked_fields, summed_fields
from editcheck.editing.steps.correct.step import Corrector
from editcheck.editing.steps.correct.units import UnitModel
from editcheck.editing.steps.locate.error_rates import learn_error_model
from editcheck.editing.steps.locate.step import likely_errors
from editcheck.editing.steps.screen.judging import Judge
from editcheck.editing.steps.screen.outlier_model import OutlierModel, error_rates
from editcheck.rules import parse_corrections
from editcheck.rules.model import Correction, RuleSet

CONSISTENCY_SECONDS = 60
FEW_DONORS = 100
"""With fewer passing records, the failing ones too are needed to see how numbers are written."""
PASSING_SHARE = 0.25
"""The model of plausible records learns from passing records if there are this many for each sampled row.
Otherwise it learns from all, without the cells that a broken rule accuses."""
MODEL_ROWS = 20
"""Fewer rows are too few for the models, so the nearest of those that pass are the donors."""
SURVEYED = 1000
"""Without corrections, this many failing records show how many would be corrected."""


def fit_editor(
    options: Options,
    compiler: RuleCompiler,
    data: FirstPass,
    donors: FirstPass | None,
    jobs: int,
    imputing: bool,
    surveying: bool,
) -> Editor:
    """Learn from the first pass over the data, or over a separate file of donors.

    If `surveying` and no corrections are asked for, also count the records that would be corrected.
    """
    rules = compiler.rules
    source = donors or data
    _refuse_unfit(options, compiler, data, source)
    passing = source.donors.frame
    learners = source.learners.frame
    # The models use all fields anyway, so naming one, or giving weights, can only ask for the nearest donor.
    asked = any(name in rules.fields or weight for name, weight in options.match.items())
    tiny = len(learners) < MODEL_ROWS and len(passing) >= max(1, PASSING_SHARE * len(learners))
    options = replace(options, nearest_donors=asked or tiny)
    layout = _layout(options, rules, data, source)
    units = _fit_units(options, compiler, layout, [data, *filter(None, [donors])], rules.corrections)
    if units:  # a record in a wrong unit must neither teach nor donate
        passing, learners = (own[~units.suspects(rules, own)] for own in (passing, learners))
    taught = complete = training_rows(passing, rules, layout, options.seed)
    if len(passing) < PASSING_SHARE * len(learners):
        taught = training_rows(learners, rules, layout, options.seed, failing=True)
    if donors and (
        np.isnan(taught.encoded[:, : len(layout.fields)]).all() or (options.hot_deck and not len(passing))
    ):
        raise DataError("none of the donors passes the rules. Run `check` on them to see why.")
    editor = Editor(
        rules, options, compiler, learn(taught, layout, compiler.smallest), _draws(data.pending, options.draw)
    )
    sampled = len(data.failing.keys) / max(1, len(data.pending))
    failing = failing_cases(editor, data.failing.frame, jobs)
    if failing:
        errors = learn_error_model(failing, sampled * data.rows)
        editor = replace(editor, models=replace(editor.models, errors=errors))
        failing = [replace(own, setting=editor.setting(own.batch.size, jobs)) for own in failing]
    if rules.corrections:
        corrector = Corrector(rules.corrections, units).with_rates(failing, sampled * data.rows)
        editor = replace(editor, corrector=corrector)
        failing = failing_cases(editor, data.failing.frame, jobs) if imputing else []
    elif imputing and surveying:
        editor = replace(editor, correctable=_count_correctable(editor, data, failing))
    if not imputing or not len(data.pending):
        return editor
    pool = None
    if options.hot_deck:
        if options.draw is not None:
            complete = complete.half(np.random.default_rng([options.seed, options.draw]))
        pool = build_pool(complete, editor.models, rules, options)
    # The user's tables are about the data, which the rows to learn from need not be from.
    plain = replace(editor, options=replace(options, weights=None, reviewed=None, directions=None))
    samples = list(learner_cases(plain, learners, jobs))
    setting = editor.setting(compiler.smallest_size, jobs)
    lists = [name for name, own in rules.fields.items() if own.form == "multiple"]
    both = pd.concat([learners[lists], passing[lists][~passing.index.isin(learners.index)]])
    recipients = [Sampled(cases, likely_errors(cases)) for cases in failing]
    return replace(editor, imputer=fit_imputer(setting, samples, recipients, pool, sampled, data.rows, both))


def fit_screener(
    options: Options,
    compiler: RuleCompiler,
    data: FirstPass,
    donors: FirstPass | None,
    fields: Sequence[str],
    editor: Editor | None = None,
) -> Screener:
    """Learn to judge the numeric ones among these fields. An editor lends its error rates."""
    rules = compiler.rules
    scans = [data, *filter(None, [donors])]
    if not options.allow_unusable:
        refuse_unusable_columns(data, rules)
    layout = editor.models.layout if editor else _layout(options, rules, data, donors or data)
    units = editor.corrector.units if editor and editor.corrector else None
    units = units or _fit_units(options, compiler, layout, scans, parse_corrections("units"))
    frames = [own.sample.frame for own in scans]
    frames = [frame[~units.suspects(rules, frame)] for frame in frames] if units else frames
    sample = _encoded(frames, rules, layout, options.seed, masked=True)
    sums = summed_fields(compiler.smallest, layout, compiler.smallest_size)
    silent = np.zeros(sample.shape, bool)
    for total, coefficients in sums:  # the model must know how well the parts predict each other without it
        silent[:, total] = ~np.isnan(sample[:, np.flatnonzero(coefficients)]).any(axis=1)
    model = OutlierModel.fit(sample, layout.features[: layout.own_features], silent)
    judged = [
        k
        for k, i in enumerate(model.joint.numbers.tolist())
        if i < len(layout.fields) and layout.fields[i].name in fields
    ]
    rates = error_rates(editor.models.errors.rates if editor else PRIOR_RATES)
    weight = design_weights(data.sample.frame, options.design_weight).sum() / max(1, len(data.sample.keys))
    sizes = np.where(sample < BLANK_VALUE, np.abs(sample), 0).sum(axis=0) / max(1, len(sample))
    negligible = (
        NEGLIGIBLE * math.sqrt(data.rows) * weight * sizes * (bool(judged) and data.rows > LARGE_FILE)
    )
    return Screener(compiler, options, layout, Judge(model, units, rates, judged, sums), negligible)


def _layout(options: Options, rules: RuleSet, data: FirstPass, source: FirstPass) -> Layout:
    passing = source.donors.frame
    learners = source.learners.frame
    written = passing if len(passing) >= FEW_DONORS else pd.concat([passing, learners, data.failing.frame])
    return Layout.of(written, learners, rules, options.predictors, options.by, options.previous)


def _encoded(
    frames: Sequence[pd.DataFrame], rules: RuleSet, layout: Layout, seed: int, masked: bool
) -> np.ndarray:
    """The rows' own features. If `masked`, the cells that broken rules accuse are unknown."""
    parts = [training_rows(frame, rules, layout, seed, masked).encoded for frame in frames]
    return np.concatenate(parts)[:, : layout.own_features]


def _refuse_unfit(options: Options, compiler: RuleCompiler, data: FirstPass, source: FirstPass) -> None:
    refuse_other_rows(options.weights, options.reviewed, options.directions, data.rows)
    if not data.passing and not source.passing:  # a record that passes would prove the rules consistent
        compiled = map(compiler.for_size, sorted(data.sizes)) if data.sizes else [compiler.smallest]
        refuse_inconsistent(compiled, compiler.rules, Deadline.after(CONSISTENCY_SECONDS))
    if not options.allow_unusable:
        refuse_unusable_columns(data, compiler.rules)


def _fit_units(
    options: Options,
    compiler: RuleCompiler,
    layout: Layout,
    scans: Sequence[FirstPass],
    corrections: Sequence[Correction],
) -> UnitModel | None:
    """Learn about unit errors from the samples of these files, if the corrections include them."""
    asked = [own for own in corrections if own.kind == "units"]
    if not (asked and any(field.is_amount and not field.fixed for field in layout.fields)):
        return None
    frames = [own.sample.frame for own in scans]
    typed, trusted = (_encoded(frames, compiler.rules, layout, options.seed, own) for own in (False, True))
    return UnitModel.fit(typed, trusted, layout, linked_fields(compiler.smallest, layout), asked)


def _count_correctable(editor: Editor, data: FirstPass, failing: Sequence[Cases]) -> int:
    """About how many records `correct all` would correct, judging by the samples."""
    rules = editor.rules
    corrections = parse_corrections("all")
    sample = data.sample.frame
    if not any(field.is_amount and not field.fixed for field in rules.fields.values()):
        return 0
    units = _fit_units(editor.options, editor.compiler, editor.models.layout, [data], corrections)
    count = 0.0
    passing = sample[editor.draws.index.get_indexer(sample.index) < 0]
    if units and len(suspects := passing[units.suspects(rules, passing)]):
        count += sum(map(len, records_by_size(rules, suspects))) * data.rows / len(sample)
    share = min(1, SURVEYED / max(1, sum(map(len, failing))))
    failing = [own.take(np.arange(math.ceil(share * len(own)))) for own in failing]
    sampled = sum(own.rows.size for own in failing) / max(1, len(data.pending))
    corrector = Corrector(corrections, units).with_rates(failing, sampled * data.rows)
    for cases in failing:
        count += len({r for change in corrector.correct(cases)[1] for r in change.records.tolist()}) / sampled
    return round(count)


def _draws(pending: pd.DataFrame, draw: int | None) -> pd.Series:
    """Give each record a random number from its content, so that the order of the file changes nothing.

    Identical records are numbered first. Otherwise they would all be imputed alike.
    """
    pending = pending.sort_index()
    firsts = pending[pending.index == pending["first"]]
    repeats = firsts.groupby("hash", sort=False).cumcount().to_numpy() + ((draw or 0) << 40)
    draws = pd.Series(scramble(firsts["hash"].to_numpy() + scramble(repeats)).view(np.int64), firsts.index)
    return pd.Series(draws.loc[pending["first"]].to_numpy(), pending.index)
