"""Every option of the commands that work on data, each declared once.

An option is a field of one of the groups below. From its declaration follow the command's flag and help
(`cli.parameters`), the function's keyword and docstring (`api.keywords`), the check of its value, and its
place in the audit and the checkpoints (`Request`). A field of `Settings` is also one of the editing
`Options`, so this is all that it takes before a step can read `options.max_changes`:

    max_changes: Plain[int | None] = Option(
        whole(0), LOCATING, metavar="N", help="For the command.", doc="For the function."
    )

What just one command takes and no function, such as where an output goes, is declared with that command.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, FrozenInstanceError, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar, Union

from editcheck.base.errors import EditcheckError
from editcheck.base.option_kinds import (
    COLUMNS,
    FLAG,
    NUMBER,
    PATH,
    PROBABILITY,
    SECONDS,
    SHARE,
    TABLE,
    TEXT,
    Kind,
    checked_corrections,
    checked_rounds,
    checked_weights,
    choice,
    column,
    weighted_items,
    whole,
)

if TYPE_CHECKING:
    import pandas as pd

IMPUTING = ("impute", "review", "explain")
"""The commands that impute. `review` and `explain` take the options of `impute`, to show what it will do."""
LOCATING = ("locate", *IMPUTING)
"""The commands that locate errors."""
LEARNING = ("outliers", *LOCATING)
"""The commands that fit a model."""
EDITING = ("check", *LEARNING)
"""The commands that run a job."""
RUNNING = ("check", "locate", "impute", "outliers", "review")
"""Those of them that work through all the records."""
READING = (*EDITING, "evaluate", "init", "suggest", "convert")
"""The commands that read a data file."""
MAX_COUNT = 2**63 - 1
"""The kernels hold counts in 64 bits."""

Given = TypeVar("Given")
Value = TypeVar("Value")
SomeGroup = TypeVar("SomeGroup", bound="Group")

Engine = Literal["auto", "volume", "bnb"]
ImputationMethod = Literal["minimal", "donor"]
OutlierMethod = Literal["model", "hb", "gap"]
Side = Literal["both", "left", "right"]
Sigma = Literal["mad", "std"]
Names: TypeAlias = str | Sequence[str]
Frame: TypeAlias = Union["pd.DataFrame", None]  # a name in quotes, since `--help` must not load pandas
Listing: TypeAlias = Union["pd.DataFrame", str, os.PathLike[str]]


@dataclass(eq=False, repr=False)
class Option(Generic[Given, Value]):
    """The declaration of an option. A caller gives a `Given`, and its group holds the checked `Value`."""

    kind: Kind
    commands: tuple[str, ...]  # those that take it, and the functions of the same names
    _: KW_ONLY
    help: str | None  # for the command; None if only functions take it
    doc: str | None  # for the function's docstring; None if only commands take it
    default: Any = None
    metavar: str | None = None  # without one, the help shows the choices or limits, and the default
    flags: tuple[str, ...] = ()  # unless it is just the name with dashes
    positional: bool = False
    affects_result: bool = True  # then the audit records it, and --resume compares it
    recorded_if_unset: bool = True
    before: str | None = None  # the option that it is listed before, if that is of another group
    name: str = field(init=False)
    group: type = field(init=False)

    def __set_name__(self, group: type, name: str) -> None:
        self.name = name
        self.group = group
        self.flags = self.flags or (f"--{name.replace('_', '-')}",)

    def __set__(self, instance: object, given: Given) -> None:
        # A dataclass passes the declaration itself for an argument that was left out.
        left_out = isinstance(given, Option)
        vars(instance)[self.name] = self.checked(self.default if left_out else given)

    if TYPE_CHECKING:  # without the method, Python reads the value straight from the instance

        def __get__(self, instance: object, group: type) -> Value: ...

    def checked(self, given: object) -> Any:
        """The value in its usual form. None is accepted wherever it is the default."""
        if given is None and self.default is None:
            return None
        return self.kind.check(self.name, given)


Plain: TypeAlias = Option[Value, Value]
"""An option whose value is held as it was given."""
Table: TypeAlias = Option[Frame, Any]
"""An option that holds a DataFrame in a function, and a path in a command."""


class Group:
    """Options that belong together. It cannot be changed, but `dataclasses.replace` makes a changed copy."""

    # In a frozen dataclass, mypy would take an inherited option's `Given` for its `Value`.
    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise FrozenInstanceError(f"cannot assign to the option '{name}'")
        super().__setattr__(name, value)


@dataclass(kw_only=True, eq=False, repr=False)
class Files(Group):
    """What a function takes as its first two arguments."""

    data: Plain[Path] = Option(
        PATH,
        EDITING,
        positional=True,
        metavar="DATA",
        help="A data file, or a folder of CSV or Parquet parts.",
        doc=None,
    )
    rules: Plain[Path | None] = Option(
        PATH,
        EDITING,
        flags=("--rules", "-r"),
        metavar="FILE",
        help="The rules; by default they are sought beside the data.",
        doc=None,
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Units(Group):
    """How the units are known, now and in an earlier period."""

    id: Plain[str | None] = Option(
        column(),
        EDITING,
        metavar="COLUMN",
        help="The column that identifies a row; it is added to every listing.",
        doc="The column that identifies a row. It is added to every listing.",
    )
    previous: Table = Option(
        TABLE,
        EDITING,
        metavar="FILE",
        help="The same units in an earlier period, matched by --id.",
        doc="The same units in an earlier period, matched by `id`. Rules read it with `previous(f)`.",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Reading(Group):
    """How a data file is read. They become the `ReadOptions`."""

    sheet: Plain[str | None] = Option(
        TEXT, READING, metavar="NAME", help="The workbook's sheet that holds the data.", doc=None
    )
    encoding: Plain[str | None] = Option(
        TEXT, READING, metavar="NAME", help="A text file's encoding, such as utf-8 or cp1250.", doc=None
    )
    delimiter: Plain[str | None] = Option(
        TEXT, READING, metavar="MARK", help="Between cells: comma, semicolon, tab, space or a sign.", doc=None
    )
    decimal: Plain[str | None] = Option(
        TEXT, READING, metavar="MARK", help="The decimal mark: point or comma.", doc=None
    )
    header_row: Plain[int | None] = Option(
        whole(1), READING, metavar="N", help="The row that holds the column names.", doc=None
    )
    na: Plain[tuple[str, ...]] = Option(
        Kind("sequence of str", list[str], parse=tuple),
        READING,
        default=(),
        metavar="TEXT",
        help="Another way to spell a blank, as -9 or for one column age=-9; may be repeated.",
        doc=None,
    )
    skip_rows: Plain[str | None] = Option(
        TEXT, READING, metavar="ROWS", help="Rows that are not records, such as 2-3,40-.", doc=None
    )
    keep_rows: Plain[str | None] = Option(
        TEXT, READING, metavar="ROWS", help="Rows that are records whatever they look like; or all.", doc=None
    )
    layout: Plain[str | None] = Option(
        TEXT,
        READING,
        metavar="COLUMNS|FILE",
        help='Fixed-width columns, such as "id 1-4, age 5-7, sex 8".',
        doc=None,
    )
    row_names: Plain[bool] = Option(
        FLAG,
        READING,
        default=False,
        help="Each row starts with a name that has no heading, as from R.",
        doc=None,
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Settings(Group):
    """What the editing steps read, as `editing.options.Options`. None of it names a row or a file."""

    design_weight: Plain[str | None] = Option(
        column(),
        LEARNING,
        metavar="COLUMN",
        help="The sampling weight of each row.",
        doc="The column of sampling weights, by which each row counts in totals.",
    )
    engine: Plain[Engine] = Option(
        choice(Engine),
        LOCATING,
        default="auto",
        help="The set-covering solver.",
        doc="The set-covering solver: the volume algorithm, branch and bound, or whichever suits the record.",
    )
    max_changes: Plain[int | None] = Option(
        whole(0, MAX_COUNT),
        LOCATING,
        metavar="N",
        help="Leave a record that needs more changes for review.",
        doc="A record that needs more changes than this is left unresolved.",
    )
    refer_below: Plain[float] = Option(
        PROBABILITY,
        LOCATING,
        default=0.0,
        recorded_if_unset=False,
        metavar="P",
        help="Leave a record for review if a change to it has a confidence under P, such as 0.9.",
        doc='A record is left as it came, with the reason "referred", if a change to it has a lower '
        "confidence than this. `review` lists such records.",
    )
    time_limit: Plain[float | None] = Option(
        SECONDS,
        LOCATING,
        default=30.0,
        metavar="S",
        help="Seconds for one record; by default {default:g}.",
        doc="Seconds for one record, or None for no limit.",
    )
    allow_unusable: Plain[bool] = Option(
        FLAG,
        LEARNING,
        default=False,
        help="Go on although most of a column is unusable.",
        doc="Go on even if most cells of a column are unusable, which usually means a wrong declaration.",
    )
    seed: Plain[int] = Option(
        whole(0, 2**64 - 1, most_typed=2**32 - 1),
        (*LEARNING, "validate", "suggest", "sat"),
        default=0,
        help="Settles ties; the same seed repeats a run.",
        doc="Settles ties and every other random choice. The same seed gives the same result.",
    )
    method: Plain[ImputationMethod] = Option(
        choice(ImputationMethod),
        IMPUTING,
        default="minimal",
        help="Change a least-cost set of fields, or take all values from one donor.",
        doc='"minimal" changes a least-cost set of fields. "donor" takes all new values from one near donor.',
    )
    by: Option[Names, tuple[str, ...]] = Option(
        COLUMNS,
        IMPUTING,
        default=(),
        metavar="COLUMNS",
        help="Donors must share these, such as region,size.",
        doc="The columns that define imputation classes. A donor must be in its recipient's class.",
    )
    min_donors: Plain[int] = Option(
        whole(1),
        IMPUTING,
        default=3,
        metavar="N",
        help="A --by class with fewer donors is widened; by default {default}.",
        doc="While a class has fewer donors than this, it is widened by dropping the last column of `by`.",
    )
    match: Option[Names | Mapping[str, float | None], Mapping[str, float | None]] = Option(
        Kind("str, sequence of str or mapping of str to float", list[str], checked_weights, weighted_items),
        IMPUTING,
        default=(),
        metavar="COLUMNS",
        help="Also predict from these columns; or, with weights or fields, match on just these.",
        doc="Further columns to predict from, beside the fields. But if it gives weights or names a "
        "field, each recipient takes the values of the donor that is nearest in just these columns.",
    )
    max_donor_uses: Plain[int | None] = Option(
        whole(1, MAX_COUNT),
        IMPUTING,
        metavar="N",
        help="How often one donor may serve.",
        doc="The most times that one donor may serve.",
    )
    exclude_donors: Plain[str | None] = Option(
        column("a column's name or a condition"),
        IMPUTING,
        metavar="COLUMN|CONDITION",
        help="Records that are marked in it, or meet it, do not donate.",
        doc="A column that marks the records that may not donate, or a condition that those records meet.",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Directing(Group):
    """What overrides the rules or the data: other corrections or donors, and tables about single cells."""

    correct: Option[Names | None, str | None] = Option(
        Kind("str or sequence of str", str, checked_corrections),
        LOCATING,
        before="design_weight",
        metavar="KINDS",
        help="Replaces the rules' `correct`: all, none, or some of units,swaps,signs,rounding,habits.",
        doc='The systematic errors to undo first, in place of the rules\' `correct` statements: "all", '
        '"none", or some of "units", "swaps", "signs", "rounding" and "habits".',
    )
    weights: Table = Option(
        TABLE,
        LOCATING,
        before="max_changes",
        metavar="FILE",
        help="Weights of single cells: columns row, field, weight.",
        doc="The cost of changing single cells, in place of their fields' weights. It has the columns "
        "`row` (counted from 1), `field` and `weight`, or is laid out like `data`.",
    )
    donors: Table = Option(
        TABLE,
        LOCATING,
        before="allow_unusable",
        metavar="FILE",
        help="Learn and take values from the records of this file.",
        doc="Records to learn from and take values from, instead of those in `data`.",
    )
    flags: Plain[Listing | None] = Option(
        Kind("pandas.DataFrame or path", Path),
        LOCATING,
        before="allow_unusable",
        metavar="FILE",
        help="An output of outliers, or Banff's status table: FTI cells are imputed.",
        doc="The `flags` of `outliers`, or Banff's status table. FTI cells are imputed, and FTE cells are"
        " kept but teach nothing.",
    )
    decisions: Option[Listing | Sequence[Listing] | None, list[Any] | None] = Option(
        Kind("pandas.DataFrame, path or list of them", list[Path], checked_rounds),
        LOCATING,
        before="allow_unusable",
        metavar="FILE",
        help="A filled-in worklist; repeat it for each round, the latest last.",
        doc="The `worklist` of `review`, filled in. A value that was kept or typed is never changed. "
        "Decisions win over flags, and a later worklist over an earlier one.",
    )
    errors: Table = Option(
        TABLE,
        IMPUTING,
        metavar="FILE",
        help="Change just the cells in this reviewed output of locate.",
        doc="The `errors` of `locate`, after review. Just the cells that it lists, and unusable ones, are"
        " changed.",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Drawing(Group):
    """Multiple imputation."""

    draws: Plain[int | None] = Option(
        whole(1, most_typed=1000),
        ("impute",),
        recorded_if_unset=False,
        metavar="M",
        help="Multiple imputation: write M files, numbered from 1.",
        doc="Multiple imputation: the number of imputations to make. `evaluate` combines them.",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Selecting(Group):
    """Which records `review` lists."""

    top: Plain[int | None] = Option(
        whole(1), ("review",), metavar="N", help="List this many records.", doc="List this many records."
    )
    accuracy: Plain[float | None] = Option(
        SHARE,
        ("review",),
        metavar="SHARE",
        help="List records until the error left in each total is this, such as 0.01.",
        doc="Instead of `top`: list records until the error expected to be left in each total is this "
        "share of it, such as 0.01.",
    )
    fields: Option[Names, tuple[str, ...]] = Option(
        COLUMNS,
        ("review",),
        default=(),
        flags=("--field",),
        metavar="FIELDS",
        help="The totals that matter; by default those of all numeric fields.",
        doc="The fields whose totals matter; by default all numeric ones.",
    )

    def __post_init__(self) -> None:
        if self.top is not None and self.accuracy is not None:
            raise EditcheckError("give either --top or --accuracy: each says where the worklist ends.")


@dataclass(kw_only=True, eq=False, repr=False)
class Detecting(Group):
    """How `outliers` judges. They become its `Parameters`, which check how they combine."""

    method: Plain[OutlierMethod] = Option(
        choice(OutlierMethod),
        ("outliers",),
        default="model",
        help="A model learnt from the data, Hidiroglou-Berthelot or sigma-gap.",
        doc="A model of each amount given the rest of its record, Hidiroglou-Berthelot, or sigma-gap.",
    )
    impute_at: Plain[float | None] = Option(
        NUMBER,
        ("outliers",),
        metavar="X",
        help="hb, gap: the multiplier for FTI (Banff: mii, beta_i).",
        doc='The multiplier beyond which a cell is flagged FTI; Banff\'s mii for "hb", and beta_i for '
        '"gap". These methods need it, or `exclude_at`, or both.',
    )
    exclude_at: Plain[float | None] = Option(
        NUMBER,
        ("outliers",),
        metavar="Y",
        help="hb, gap: the multiplier for FTE (Banff: mei, beta_e).",
        doc='The multiplier beyond which a cell is flagged FTE; Banff\'s mei for "hb", and beta_e for "gap".',
    )
    against: Plain[str | None] = Option(
        column(),
        ("outliers",),
        metavar="COLUMN",
        help="hb, gap: judge the ratio to this column.",
        doc="Judge each value's ratio to this column. A ratio is judged only where both values are positive.",
    )
    exponent: Plain[float | None] = Option(
        NUMBER,
        ("outliers",),
        metavar="U",
        help="hb: from 0 to 1, how much more a large unit's ratio counts.",
        doc='For "hb" on ratios: from 0, the default, to 1, how much more the ratio of a large unit counts.',
    )
    side: Plain[Side | None] = Option(
        TEXT,
        ("outliers",),
        metavar="SIDE",
        help="hb, gap: left, right or, by default, both.",
        doc='Flag low values ("left"), high ones ("right") or, by default, "both".',
    )
    min_obs: Plain[int | None] = Option(
        Kind("int", int),
        ("outliers",),
        metavar="N",
        help="hb, gap: a smaller group is not judged; by default 10.",
        doc="A group with fewer usable values is not judged; by default 10.",
    )
    mdm: Plain[float | None] = Option(
        NUMBER,
        ("outliers",),
        metavar="SHARE",
        help="hb: the least quartile distance, as a share of the median; by default 0.05.",
        doc='For "hb": the least quartile distance, as a share of the median; by default 0.05.',
    )
    sigma: Plain[Sigma | None] = Option(
        TEXT,
        ("outliers",),
        metavar="KIND",
        help="gap: std or, by default, mad.",
        doc='For "gap": estimate the standard deviation in the usual way ("std") or, by default, from the'
        ' median absolute deviation ("mad").',
    )
    start_centile: Plain[float | None] = Option(
        NUMBER,
        ("outliers",),
        metavar="C",
        help="gap: where the search starts; by default 75, or 0 for one side.",
        doc='For "gap": where the search for a gap starts; by default 75, or 0 if only one side is flagged.',
    )
    accept_negative: Plain[bool] = Option(
        FLAG,
        ("outliers",),
        default=False,
        help="hb, gap: let negative values take part.",
        doc="Let negative values take part.",
    )
    reject_zero: Plain[bool] = Option(
        FLAG, ("outliers",), default=False, help="hb, gap: leave zeros out.", doc="Leave zeros out."
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Scope(Group):
    """What `outliers` judges."""

    fields: Option[Names, tuple[str, ...]] = Option(
        COLUMNS,
        ("outliers",),
        default=(),
        flags=("--field",),
        metavar="FIELDS",
        help="Judge just these; by default all numeric fields.",
        doc="The fields to judge; by default all numeric ones.",
    )
    by: Option[Names, tuple[str, ...]] = Option(
        COLUMNS,
        ("outliers",),
        default=(),
        metavar="COLUMNS",
        help="Judge within these groups, such as region,size.",
        doc="The columns that define the groups within which values are judged.",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Comparing(Group):
    """The options of `evaluate`."""

    truth: Table = Option(
        TABLE,
        ("evaluate",),
        metavar="FILE",
        help="The same rows without errors.",
        doc="The same records without their errors, to score the editing against.",
    )
    design_weight: Plain[str | None] = Option(
        column(accepted=Hashable),
        ("evaluate",),
        flags=("--design-weight", "--weight"),
        metavar="COLUMN",
        help="The sampling weight, a column of IMPUTED.",
        doc="The column of `imputed` that holds the sampling weight. It applies to the totals, means, "
        "shares and distributions, and to the variances of Rubin's rules.",
    )
    weight: Plain[str | None] = Option(
        column(accepted=Hashable), ("evaluate",), help=None, doc="Another name for `design_weight`."
    )
    id: Plain[str | None] = Option(
        column(accepted=Hashable),
        ("evaluate",),
        metavar="COLUMN",
        help="Must agree in all files; by default columns named like id or firm_id.",
        doc="A column that must agree row by row in all frames. By default, columns with names such as "
        "`id` or `firm_id` must.",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Suggesting(Group):
    """The options of `suggest`."""

    household: Plain[str | None] = Option(
        column(),
        ("suggest",),
        metavar="COLUMN",
        help="The household's id, if the data have one row for each member.",
        doc="The column with the household's id, if the data have one row for each member. By default it "
        "is that of the `group` in `rules`, if there is one.",
    )
    time_limit: Plain[float | None] = Option(
        SECONDS,
        ("suggest",),
        default=60.0,
        metavar="S",
        help="Seconds for proving the rules consistent and minimal; by default {default:g}.",
        doc="Seconds for proving the rules consistent and minimal, or None for no limit.",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Running(Group):
    """How the work is done and reported."""

    resume: Plain[bool] = Option(
        FLAG,
        ("locate", "impute"),
        default=False,
        affects_result=False,
        help="Go on with a run that was stopped.",
        doc=None,
    )
    jobs: Plain[int | None] = Option(
        whole(1),
        RUNNING,
        metavar="N",
        affects_result=False,
        help="Threads; by default one for each core.",
        doc="The number of threads; by default one for each core. It does not change the result.",
    )
    scheduler: Plain[str | None] = Option(
        TEXT, RUNNING, metavar="ADDRESS", affects_result=False, help="Work on this Dask cluster.", doc=None
    )
    audit: Plain[Path | None] = Option(
        PATH,
        (*RUNNING, "validate"),
        metavar="FILE.json",
        affects_result=False,
        help="Record the version, options and hashes of the files.",
        doc=None,
    )
    json: Plain[bool] = Option(
        FLAG,
        (*READING, "validate", "diff", "coverage", "encode", "sat"),
        default=False,
        affects_result=False,
        help="Print one JSON object and nothing else.",
        doc=None,
    )


GROUPS = (
    Files,
    Units,
    Reading,
    Detecting,
    Scope,
    Settings,
    Directing,
    Drawing,
    Selecting,
    Comparing,
    Suggesting,
    Running,
)
"""All groups, in the order of the audit."""


def options_of(command: str) -> list[Option[Any, Any]]:
    """The options that a command or its function takes, in the order of the audit."""
    found: list[Option[Any, Any]] = []
    for group in GROUPS:
        for option in vars(group).values():
            if isinstance(option, Option) and command in option.commands:
                names = [earlier.name for earlier in found]
                found.insert(names.index(option.before) if option.before in names else len(found), option)
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Request:
    """The options that a command or a function was given."""

    command: str
    given: Mapping[str, Any]  # by name, in the form that a function takes; the others have their defaults
    typed: Mapping[str, Any] = field(default_factory=dict)  # as they stood on the command line

    @classmethod
    def from_command_line(cls, command: str, typed: Mapping[str, Any]) -> "Request":
        """The request for these values, among which None stands for an option that was left out."""
        given = {
            option.name: option.kind.parse(typed[option.name])
            for option in options_of(command)
            if typed.get(option.name) is not None
        }
        return cls(command, given, typed)

    def of(self, group: type[SomeGroup]) -> SomeGroup:
        """The checked values of a group, or of a class that extends it."""
        names = [option.name for option in options_of(self.command) if issubclass(group, option.group)]
        return group(**{name: self.given[name] for name in names if name in self.given})

    def record(self, *, files: bool = True) -> dict[str, Any]:
        """The options that can change the result, as they were typed; the `files` may be left out."""
        record = {}
        for option in options_of(self.command):
            value = self.typed.get(option.name)
            is_recorded = option.affects_result and (value is not None or option.recorded_if_unset)
            if is_recorded and (files or not option.kind.is_file):
                record[option.flags[0].removeprefix("--").replace("-", "_")] = value
        return record
