"""Fitting a `Model` on the samples of the first pass, after refusing what cannot be edited."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from editcheck.base.clock import Deadline
from editcheck.base.errors import DataError, RuleError
from editcheck.editing.cases import Cases, lay_out
from editcheck.editing.compiled.compiler import RuleCompiler, refuse_inconsistent
from editcheck.editing.learning.errors import ErrorModel
from editcheck.editing.learning.training import TrainingRows, learn
from editcheck.editing.model.editor import Editor, Workload
from editcheck.editing.model.first_pass import FirstPass, random_numbers, refuse_unusable_columns
from editcheck.editing.model.model import Model
from editcheck.editing.options import Options, Task
from editcheck.editing.proposers.hot_deck.donor_pool import build_pool
from editcheck.editing.proposers.imputer import Imputer, fit_imputer
from editcheck.editing.proposers.training import Sampled
from editcheck.editing.records.batches import Batch, design_weights, records_by_size
from editcheck.editing.records.directions import NO_DIRECTIONS, Directions
from editcheck.editing.records.features import BLANK_VALUE, Layout, content_hashes
from editcheck.editing.steps.correct.blocks import explaining_classes
from editcheck.editing.steps.correct.habit_search import learn_habits
from editcheck.editing.steps.correct.step import Corrector
from editcheck.editing.steps.correct.units import UnitModel, linked_fields
from editcheck.editing.steps.fix import apply_fixes
from editcheck.editing.steps.locate.error_rates import learn_shifted_fields, learn_slip_rates
from editcheck.editing.steps.locate.step import likely_errors
from editcheck.editing.steps.screen.assessor import Assessor, slip_rates, summed_fields
from editcheck.editing.steps.screen.outlier_model import OutlierModel
from editcheck.editing.steps.screen.step import LARGE_FILE, NEGLIGIBLE, Screener
from editcheck.fields.cells import Columns, read_columns
from editcheck.rules import parse_corrections
from editcheck.rules.household import widen
from editcheck.rules.model import Correction, RuleSet

LARGEST_SAMPLED = 12
"""Larger households are left out of the samples unless all are so large, since their rules compile slowly."""
CONSISTENCY_SECONDS = 60
"""If no record passes, the rules get this long to prove that one could."""
FEW_DONORS = 100
"""With fewer passing records, the failing ones too are needed to see how numbers are written."""
PASSING_SHARE = 0.25
"""The model of plausible records learns from passing records if there are this many for each sampled row.
Otherwise it learns from all, without the cells that a broken rule accuses."""
MODEL_ROWS = 20
"""Fewer rows are too few for the models, so the nearest of those that pass are the donors."""
SURVEYED = 1000
"""Without corrections, this many failing records show how many would be corrected."""


@dataclass(frozen=True)
class Scans:
    """What a model is fitted on."""

    data: FirstPass
    donors: FirstPass | None = None  # a separate file, to learn and take values from instead of the data
    directions: Directions = NO_DIRECTIONS  # those with which the data were scanned

    @property
    def source(self) -> FirstPass:
        """The file that has the donors."""
        return self.donors or self.data

    @property
    def samples(self) -> list[pd.DataFrame]:
        """The sample of all records, of each file."""
        return [scan.sample.frame for scan in (self.data, self.donors) if scan]


def fit(
    compiler: RuleCompiler,
    options: Options,
    scans: Scans,
    tasks: Task = Task.EDIT,
    *,
    screened: Sequence[str] = (),
    jobs: int = 1,
) -> Model:
    """Learn all that these tasks need. The data need have no errors.

    The numeric ones among the `screened` fields are those whose outliers and expected errors are sought.
    """
    rules = compiler.rules
    editing = Task.LOCATE in tasks or bool(rules.corrections)
    scans.directions.refuse_other_rows(scans.data.rows)
    if editing:
        _refuse_contradictions(compiler, scans)
    if not options.allow_unusable:
        refuse_unusable_columns(scans.data, rules)
    options = replace(options, nearest_donors=_needs_nearest_donors(options, rules, scans.source))
    editor = None
    correctable = 0
    if editing:
        editor, correctable = _fit_editor(compiler, options, scans, tasks, jobs)
    screener = None
    if tasks & (Task.FLAG_OUTLIERS | Task.EXPECT_ERRORS):
        screener = _fit_screener(compiler, options, scans, tasks, screened, editor)
    return Model(rules, options, tasks, editor, screener, correctable)


def _refuse_contradictions(compiler: RuleCompiler, scans: Scans) -> None:
    if scans.data.passing or scans.source.passing:  # a record that passes proves the rules consistent
        return
    sizes = sorted(scans.data.sizes)
    compiled = map(compiler.for_size, sizes) if sizes else [compiler.smallest]
    refuse_inconsistent(compiled, compiler.rules, Deadline.after(CONSISTENCY_SECONDS))


def _needs_nearest_donors(options: Options, rules: RuleSet, source: FirstPass) -> bool:
    """Whether the hot deck is to be used rather than the models."""
    # The models use all fields anyway, so naming one, or giving weights, can only ask for the nearest donor.
    if any(name in rules.fields or weight for name, weight in options.match.items()):
        return True
    learners = len(source.learners.frame)
    return learners < MODEL_ROWS and len(source.donors.frame) >= max(1, PASSING_SHARE * learners)


def _fit_editor(
    compiler: RuleCompiler, options: Options, scans: Scans, tasks: Task, jobs: int
) -> tuple[Editor, int]:
    """The editor, and if that is a task, about how many records `correct all` would correct."""
    rules = compiler.rules
    data = scans.data
    layout = _layout(rules, options, scans, options.predictors)
    passing = scans.source.donors.frame
    learners = scans.source.learners.frame
    grouped = _grouped_layout(rules, options, scans, layout)
    units = _fit_units(compiler, options, grouped, scans.samples, rules.corrections)
    if units:  # a record in a wrong unit must neither teach nor donate
        passing = passing[~units.suspects(rules, passing)]
        learners = learners[~units.suspects(rules, learners)]
    complete = _training_rows(passing, rules, layout, options.seed)
    taught = complete
    if len(passing) < PASSING_SHARE * len(learners):
        taught = _training_rows(learners, rules, layout, options.seed, failing=True)
    if scans.donors:
        nothing_known = np.isnan(taught.encoded[:, : len(layout.fields)]).all()
        if nothing_known or (options.hot_deck and not len(passing)):
            raise DataError("none of the donors passes the rules. Run `check` on them to see why.")
    editor = Editor(options, compiler, learn(taught, layout, compiler.smallest))

    draws = random_numbers(data.pending, options.draw)
    work = Workload.of(data.failing.frame, rules, scans.directions, draws, jobs)
    failing = _failing_cases(editor, work)
    if rules.corrections:
        editor = replace(editor, corrector=Corrector(rules.corrections, units))
    if failing:
        errors = _fit_errors(failing, editor.corrector, data, taught)
        shifted = learn_shifted_fields(failing, errors, data.failing_share, data.rows)
        # A field that wins the same tie again and again only seems to be prone to errors.
        errors = replace(errors, proneness=np.where(shifted, 1.0, errors.proneness))
        failing = [cases.with_errors(errors) for cases in failing]
        editor = replace(editor, models=replace(editor.models, errors=errors, shifted=shifted))
    correctable = 0
    if Task.COUNT_CORRECTABLE in tasks and not rules.corrections:
        correctable = _count_correctable(editor, grouped, data, failing)

    if Task.IMPUTE in tasks:
        if rules.corrections:  # the recipients are what the corrections leave
            failing = _failing_cases(editor, work)
        editor = replace(
            editor, imputer=_fit_imputer(editor, data, failing, learners, passing, complete, jobs)
        )
    return editor, correctable


def _fit_errors(
    failing: Sequence[Cases], corrector: Corrector | None, data: FirstPass, taught: TrainingRows
) -> ErrorModel:
    """Learn how errors arise from the sample of the failing records."""
    rows = data.failing_share * data.rows
    errors = learn_slip_rates(failing, rows)
    # Habits and corrections are compared with the slips, so the rates of those must come first.
    failing = [cases.with_errors(errors) for cases in failing]
    errors = replace(errors, habits=learn_habits(failing, taught.encoded, rows, data.failing_share))
    if corrector:
        errors = corrector.learn_rates([cases.with_errors(errors) for cases in failing], rows)
    return errors


def _fit_imputer(
    editor: Editor,
    data: FirstPass,
    failing: Sequence[Cases],
    learners: pd.DataFrame,
    passing: pd.DataFrame,
    complete: TrainingRows,
    jobs: int,
) -> Imputer:
    """Fit the proposers on the `learners`. The hot deck's donors are the `passing` rows, as `complete`."""
    options = editor.options
    rules = editor.compiler.rules
    pool = None
    if options.hot_deck:
        if options.draw is not None:
            complete = complete.half(np.random.default_rng([options.seed, options.draw]))
        pool = build_pool(complete, editor.models, rules, options)
    samples = list(_learner_cases(editor, learners, jobs))
    setting = editor.setting(editor.compiler.smallest_size, jobs)
    lists = [name for name, field in rules.fields.items() if field.type.has_several_answers]
    donors = pd.concat([learners[lists], passing[lists][~passing.index.isin(learners.index)]])
    recipients = [Sampled(cases, likely_errors(cases)) for cases in failing]
    return fit_imputer(setting, samples, recipients, pool, data.failing_share, data.rows, donors)


def _fit_screener(
    compiler: RuleCompiler,
    options: Options,
    scans: Scans,
    tasks: Task,
    fields: Sequence[str],
    editor: Editor | None,
) -> Screener:
    """Learn to assess the numeric ones among these fields. An editor lends what it has learnt already."""
    rules = compiler.rules
    data = scans.data
    layout = _grouped_layout(rules, options, scans, editor.models.layout if editor else None)
    units = editor.corrector.units if editor and editor.corrector else None
    units = units or _fit_units(compiler, options, layout, scans.samples, parse_corrections("units"))
    frames = [frame[~units.suspects(rules, frame)] if units else frame for frame in scans.samples]
    sample = _encoded(frames, rules, layout, options.seed, masked=True)
    sums = summed_fields(compiler.smallest, layout, compiler.smallest_size)
    silent = np.zeros(sample.shape, bool)
    for total, coefficients in sums:  # the model must know how well the parts predict each other without it
        silent[:, total] = ~np.isnan(sample[:, np.flatnonzero(coefficients)]).any(axis=1)
    classes = explaining_classes(sample, layout, linked_fields(compiler.smallest, layout))
    model = OutlierModel.fit(sample, layout.features[: layout.own_features], silent, classes)
    assessed = [
        feature
        for feature in model.joint.numbers.tolist()
        if feature < len(layout.fields) and layout.fields[feature].name in fields
    ]
    rates = slip_rates(compiler.smallest, layout, editor.models.errors if editor else None)
    for_errors = Assessor(model, units, rates, assessed, sums)
    # Unless it corrects, `outliers` learns no rates. A report's outliers must be the same as that command's.
    prior = slip_rates(compiler.smallest, layout, None)
    for_outliers = replace(for_errors, rates=np.maximum(rates, prior) if rules.corrections else prior)
    sizes = np.where(sample < BLANK_VALUE, np.abs(sample), 0).sum(axis=0) / max(1, len(sample))
    negligible = np.zeros(sample.shape[1])
    if assessed and data.rows > LARGE_FILE:
        weight = design_weights(data.sample.frame, options.design_weight).sum() / max(
            1, len(data.sample.keys)
        )
        negligible = NEGLIGIBLE * math.sqrt(data.rows) * weight * sizes
    return Screener(
        compiler,
        options,
        layout,
        for_outliers if Task.FLAG_OUTLIERS in tasks else None,
        for_errors if Task.EXPECT_ERRORS in tasks else None,
        negligible,
        sizes * data.rows,
    )


def _layout(rules: RuleSet, options: Options, scans: Scans, predictors: Sequence[str]) -> Layout:
    passing = scans.source.donors.frame
    learners = scans.source.learners.frame
    written = passing
    if len(passing) < FEW_DONORS:
        written = pd.concat([passing, learners, scans.data.failing.frame])
    return Layout.of(written, learners, rules, predictors, options.by, options.previous)


def _grouped_layout(rules: RuleSet, options: Options, scans: Scans, plain: Layout | None) -> Layout:
    """The layout for unit errors and outliers, in which the `by` columns predict as declared categories do.

    That is the `plain` one, if it has them all.
    """
    groups = [name for name in options.by if name not in rules.fields and name not in options.predictors]
    if plain and not groups:
        return plain
    return _layout(rules, options, scans, [*options.predictors, *groups])


def _encoded(
    frames: Sequence[pd.DataFrame], rules: RuleSet, layout: Layout, seed: int, masked: bool
) -> np.ndarray:
    """The rows' own features. If `masked`, the cells that broken rules accuse are unknown."""
    parts = [_training_rows(frame, rules, layout, seed, masked).encoded for frame in frames]
    return np.concatenate(parts)[:, : layout.own_features]


def _fit_units(
    compiler: RuleCompiler,
    options: Options,
    layout: Layout,
    samples: Sequence[pd.DataFrame],
    corrections: Sequence[Correction],
) -> UnitModel | None:
    """Learn about unit errors from these samples, if the corrections include them."""
    asked = [correction for correction in corrections if correction.kind == "units"]
    if not (asked and any(field.is_amount and not field.fixed for field in layout.fields)):
        return None
    typed = _encoded(samples, compiler.rules, layout, options.seed, masked=False)
    trusted = _encoded(samples, compiler.rules, layout, options.seed, masked=True)
    return UnitModel.fit(typed, trusted, layout, linked_fields(compiler.smallest, layout), asked)


def _count_correctable(editor: Editor, grouped: Layout, data: FirstPass, failing: Sequence[Cases]) -> int:
    """About how many records `correct all` would correct, going by the samples."""
    rules = editor.compiler.rules
    if not any(field.is_amount and not field.fixed for field in rules.fields.values()):
        return 0
    corrections = parse_corrections("all")
    sample = data.sample.frame
    units = _fit_units(editor.compiler, editor.options, grouped, [sample], corrections)
    count = 0.0
    passing = sample[data.pending.index.get_indexer(sample.index) < 0]
    suspects = passing[units.suspects(rules, passing)] if units else passing[:0]
    if len(suspects):
        count += sum(map(len, records_by_size(rules, suspects))) * data.rows / len(sample)
    share = min(1, SURVEYED / max(1, sum(map(len, failing))))
    surveyed = [cases.take(np.arange(math.ceil(share * len(cases)))) for cases in failing]
    sampled = sum(cases.rows.size for cases in surveyed) / max(1, len(data.pending))
    if not surveyed:
        return round(count)
    corrector = Corrector(corrections, units)
    errors = corrector.learn_rates(surveyed, sampled * data.rows)
    for cases in surveyed:
        _, changes = corrector.corrected(cases.with_errors(errors))
        count += len({record for change in changes for record in change.records.tolist()}) / sampled
    return round(count)


def _training_rows(
    frame: pd.DataFrame, rules: RuleSet, layout: Layout, seed: int, failing: bool = False
) -> TrainingRows:
    """Encode whole records, with the fixes applied. Those with numbers beyond floats are left out.

    If some may be `failing`, the cells that a broken rule accuses are encoded as unknown.
    """
    cells = read_columns(rules.fields, frame)
    hashes = content_hashes(cells, len(frame), seed)
    firsts = frame.index.to_numpy().copy()
    encoded = np.zeros((len(frame), len(layout.features)))
    classes = np.zeros((len(frame), len(layout.classes) + 1))
    record_hashes = hashes.copy()
    left_out = np.zeros(len(frame), bool)
    for members in records_by_size(rules, frame):
        batch = apply_fixes(Batch.of(widen(rules, members.shape[1]), cells, members), frame)[0]
        batch = batch.without_accused() if failing else batch
        encoded[members] = layout.encode(batch, frame)
        classes[members] = layout.encode_classes(batch, frame)
        record_hashes[members] = hashes[members].sum(axis=1, keepdims=True)
        firsts[members] = firsts[members].min(axis=1, keepdims=True)
        left_out[members[batch.beyond_floats()]] = True
    order = np.lexsort((frame.index, hashes, firsts, record_hashes, *classes.T[::-1]))
    order = order[~left_out[order]]
    rows = frame.index.to_numpy()[order] + 1
    return TrainingRows(encoded[order], classes[order], rows, pd.factorize(firsts[order])[0])


def _failing_cases(editor: Editor, work: Workload) -> list[Cases]:
    """Lay out a sample of the records that need work, one size at a time, as the editor will see them."""
    found = []
    for members, _ in _sorted_records(editor, work.frame, work.cells, work.draws):
        try:
            cases, _ = editor.fix_and_correct(work, members)
        except RuleError:  # too large a household: it is reported when its turn comes
            continue
        kept = np.flatnonzero(~cases.beyond_floats)
        if len(kept):
            # The directions are now in the arrays, and their tables must not become a part of the model.
            found.append(replace(cases.take(kept), directions=NO_DIRECTIONS))
    return found


def _learner_cases(editor: Editor, frame: pd.DataFrame, jobs: int) -> Iterator[tuple[Cases, np.ndarray]]:
    """Lay out a sample to learn from, with its accused cells made unusable. Also marks those that were so."""
    cells = read_columns(editor.compiler.rules.fields, frame)
    for members, draws in _sorted_records(editor, frame, cells, None):
        try:
            setting = editor.setting(members.shape[1], jobs)
        except RuleError:
            continue
        batch, _ = apply_fixes(Batch.of(setting.compiled.wide, cells, members), frame)
        unusable = np.stack([batch.columns[field.name].unusable for field in setting.compiled.fields], axis=1)
        batch = batch.without_accused()
        kept = np.flatnonzero(~batch.beyond_floats())
        if len(kept):
            yield lay_out(setting, batch.take(kept), frame, cells, NO_DIRECTIONS, draws[kept]), unusable[kept]


def _sorted_records(
    editor: Editor, frame: pd.DataFrame, cells: Columns, known: pd.Series | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each size: the records, sorted by their random numbers, and those. Both depend on content alone."""
    hashes = content_hashes(cells, len(frame), editor.options.seed)
    by_size = records_by_size(editor.compiler.rules, frame, hashes)
    small = [members for members in by_size if members.shape[1] <= LARGEST_SAMPLED]
    for members in small or by_size[:1]:
        rows = frame.index.to_numpy()[members].min(axis=1)
        draws = hashes[members].sum(axis=1).view(np.int64) if known is None else known.loc[rows].to_numpy()
        order = np.lexsort((rows, draws))
        yield members[order], draws[order]
