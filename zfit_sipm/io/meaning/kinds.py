"""What a table holds, the counts of histograms or the charges of events, from its contents and its titles."""

from dataclasses import dataclass, field

import numpy as np

from ...errors import ReadError, listing
from ...waveforms.recognition import follow_their_neighbours
from ..columns.base import Chunk, Columns
from ..faults import Question, is_a_trace
from ..request import Request
from . import titles
from .profile import LEAST_ROWS, Profile

_LONG_FORM = range(3, 7)  # columns: the channel, the bin and the count, perhaps with an edge and an error
_PROBED_GROUPS = 8


@dataclass
class Meaning:
    """How to read a table.

    Attributes:
        kind: ``"counts"`` or ``"events"``.
        spectra: The columns or formulas that each give one.
        axes: For counts, the columns that may give the bins' positions.
        channel: The column that tells the rows of several channels apart.
    """

    kind: str
    spectra: list[str]
    axes: list[str] = field(default_factory=list)
    channel: str | None = None


def _stacks_histograms(name: str, sample: Chunk) -> bool:
    """Whether each value of this column has its own run of the same bins, with counts beside them."""
    labels, sizes = np.unique(sample[name], return_counts=True)
    groups = [sample[name] == label for label in labels[np.argsort(-sizes, kind="stable")][:_PROBED_GROUPS]]

    def is_axis(values: np.ndarray) -> bool:
        starts_again = len(groups) > 1 and len(np.intersect1d(*(values[rows] for rows in groups[:2]))) >= LEAST_ROWS
        return starts_again and all(Profile(values[rows]).is_monotonic for rows in groups)

    others = [values for other, values in sample.items() if other != name]
    has_counts = any(Profile(values[rows]).kind() == "counts" for values in others for rows in groups)
    return has_counts and any(map(is_axis, others))


def channel_column(columns: Columns, sample: Chunk, request: Request) -> str | None:
    """The user's, the format's, one that is called so and repeats few whole numbers, or that of a long form."""
    if named := request.channel_branch or columns.roles.channel:
        return columns.require(named)

    def repeats(values: np.ndarray) -> bool:
        return bool(Profile(values).is_countable and len(np.unique(values)) <= len(values) / 4)

    found = [
        name for name in sample if titles.is_channel(name) and name not in request.branches and repeats(sample[name])
    ]
    others = [name for name in sample if name not in found and not Profile(sample[name]).is_counter]
    if len(found) == 1 and others:
        return found[0]
    is_open = len(sample) in _LONG_FORM and request.kind != "events"
    return next(
        (name for name in sample if is_open and repeats(sample[name]) and _stacks_histograms(name, sample)), None
    )


def _axes(profiles: dict[str, Profile], chosen: list[str]) -> list[str]:
    """The columns that run one way, but for cumulative sums; or else one that is evenly spaced once it is sorted."""
    others = {name: profile for name, profile in profiles.items() if name not in chosen}
    sums = [np.cumsum(profile.values) for profile in profiles.values() if profile.is_countable and not profile.is_even]
    axes = [
        name
        for name, profile in others.items()
        if profile.is_monotonic and not any(np.array_equal(profile.values, one) for one in sums)
    ]
    if len(axes) == len(profiles):  # counts can fall all the way too
        axes = axes[:-1]
    return axes or [name for name, profile in others.items() if profile.is_even and len(profiles) > 1][:1]


def _kind(profiles: dict[str, Profile], axes: list[str], held: list[str], has_titles: bool) -> str | None:
    axis = next((name for name in axes if not profiles[name].is_index), axes[0] if axes else None)
    order = None if axis is None else np.argsort(profiles[axis].whole, kind="stable")
    seen = {profiles[name].kind(order) for name in held} - {None}
    says_events = has_titles and any(titles.is_bookkeeping(name) and not titles.is_charge(name) for name in axes)
    says_counts = (
        has_titles and not says_events and any(titles.is_counts(name) and profiles[name].is_countable for name in held)
    )
    if says_counts and axis is not None and (seen != {"events"} or not titles.is_row_number(axis)):
        return "counts"
    if len(seen) == 1:
        return None if says_events and seen == {"counts"} else seen.pop()
    if says_events and not seen:
        return "events"
    has_scale = axis is not None and not profiles[axis].is_index and not seen
    return "counts" if has_scale else None


def _counts_columns(profiles: dict[str, Profile], held: list[str], has_titles: bool) -> list[str]:
    """Without their errors, and without what is not smooth beside what is."""
    countable = [name for name in held if profiles[name].is_countable and not (has_titles and titles.is_error(name))]
    roots = [np.sqrt(np.abs(profiles[name].whole)) for name in countable]
    countable = [
        name
        for name in countable
        if not any(root.max(initial=0) > 3 and np.allclose(profiles[name].whole, root, atol=1) for root in roots)
    ]
    varied = [name for name in countable if not profiles[name].is_constant and not profiles[name].is_counter]
    return varied or countable or held[:1]


def _event_columns(columns: Columns, profiles: dict[str, Profile], held: list[str]) -> list[str]:
    def is_charge(name: str) -> bool:
        profile, is_titled = profiles[name], columns.has_titles
        if is_titled and (
            titles.is_channel(name)
            or titles.is_board(name)
            or (titles.is_bookkeeping(name) and not titles.is_charge(name))
        ):
            return False
        # A dead channel among its numbered siblings stays, so that it is reported.
        is_sibling = not is_titled or name[-1:].isdigit()
        return not (profile.is_counter or profile.is_labels or (profile.is_constant and not is_sibling))

    found = [name for name in held if is_charge(name)]
    return found or [name for name in held if not profiles[name].is_counter or len(profiles) == 1] or held


def _check_something_is_measured(profiles: dict[str, Profile], columns: Columns) -> None:
    def is_bookkeeping(name: str) -> bool:
        profile = profiles[name]
        is_called_so = columns.has_titles and (titles.is_bookkeeping(name) or titles.is_channel(name))
        is_regular = profile.is_counter or profile.is_labels or profile.is_constant
        return (profile.is_monotonic and profile.is_even) or (
            is_called_so and is_regular and not titles.is_counts(name)
        )

    if len(next(iter(profiles.values())).values) >= LEAST_ROWS and all(map(is_bookkeeping, profiles)):
        raise ReadError(
            f"it has neither counts nor charges, only numbers that count or label its rows: {listing(profiles)}. "
            "Check how it was written, or choose a column with --branch and --kind."
        )


def meaning_of(columns: Columns, sample: Chunk, chosen: list[str], channel: str | None, request: Request) -> Meaning:
    """``sample`` has the first rows of one channel: of every numeric column, and of the ``chosen`` formulas."""
    profiles = {name: Profile(values) for name, values in sample.items() if name not in (channel, request.group_by)}
    if not profiles:
        raise ReadError(f"no column of numbers is left for the charge. It has: {listing(columns.names)}.")
    axes = _axes(profiles, chosen)
    held = chosen or [name for name in profiles if name not in axes]
    telling = [name for name in held if not profiles[name].is_labels and not profiles[name].is_counter] or held
    if not (chosen or request.kind or columns.roles.kind):
        _check_something_is_measured(profiles, columns)
    kind = request.kind or columns.roles.kind or _kind(profiles, axes, telling, columns.has_titles)
    if kind is None and all(
        follow_their_neighbours(one.values) and not one.is_countable for one in map(profiles.get, telling) if one
    ):
        raise is_a_trace()
    if kind is None:
        raise Question(
            f"from {columns.place(0)} on, the numbers could be the counts of a histogram or the charges of events. "
            "Say which, with --kind counts or --kind events.",
            {"kind": "counts"},
            {"kind": "events"},
        )
    if kind == "counts":
        spectra = chosen or _counts_columns(profiles, held, columns.has_titles)
        if not axes and len(spectra) < len(profiles) and not chosen:
            raise ReadError(
                f"from {columns.place(0)} on, no column is an axis in rising or falling order. "
                "Pick a column with --branch."
            )
        return Meaning(kind, spectra, axes, channel)
    known = [columns.roles.charge] if columns.roles.charge else []
    return Meaning(kind, chosen or known or _event_columns(columns, profiles, held), [], channel)
