"""A training image's patterns as bit planes, and the count of a data event's replicates.

A pattern answers a list of questions: the class of each guide, then the facies at each
template node, nearest first. Distinct patterns are sorted, and each has one bit in the plane of
every (question, answer). The replicates of an event are the AND of its planes. Since sorting
gathers them in few words, only those words are kept, and a tree holds them ready for the first
few answers.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ensemble_inv.core.bits import lowest_bit, popcount
from ensemble_inv.core.compilation import inlined, kernel
from ensemble_inv.mps.lattice import UNKNOWN

TREE_NODES = 30_000
TREE_WORDS_PER_WORD = 200
MOST_TREE_WORDS = 4_000_000
"""The room for the tree's lists: so many words for each of a plane's, and at most so many."""
SHORT_LIST = 6
"""A node with no more words than this gets no children."""
_CHILD, _START, _STOP, _QUESTION = range(4)
"""The columns of `Catalogue.tree`."""
_U = np.uint64  # an unsigned index spares numba its test for a negative one


class Catalogue(NamedTuple):
    planes: np.ndarray
    """``(plane, word)``. Each word holds patterns of one centre facies."""
    first_plane: np.ndarray
    """By question, the plane of answer 0; and at the end, the number of planes."""
    guides: int
    """How many of the questions are about guides."""
    centre: np.ndarray
    """By word, the centre facies of its patterns."""
    repeats: np.ndarray
    """By pattern, how often it occurs in the image."""
    repeated: np.ndarray
    """By word, the patterns that occur more than once."""
    tree: np.ndarray
    """By node: its first child, or 0, or ``-1 - facies`` if only one facies is left; the start
    and end of its list; and its next question."""
    words: np.ndarray
    masks: np.ndarray
    """With `words`, the lists: which words have surviving patterns, and which bits."""


class Guide(NamedTuple):
    """A class known for each cell of image and grid: a zone, or a band of a trend or a variable."""

    on_image: np.ndarray
    on_grid: np.ndarray
    classes: int
    tolerance: int
    """By how many classes a replicate may differ from the cell being drawn."""


def build_catalogue(
    centres: np.ndarray,
    around: Iterable[np.ndarray],
    facies: int,
    guides: Sequence[tuple[np.ndarray, int, int]] = (),
    lacking: np.ndarray | None = None,
) -> Catalogue:
    """From the facies at some cells of the image, and at each template node around them.

    `guides` are those cells' classes, each with its `Guide.classes` and `Guide.tolerance`. An
    `UNKNOWN` node matches nothing. If the first guide is of zones, `lacking` marks the
    ``(zone, facies)`` that their images lack: such a neighbour, across a border, rules nothing out.
    """
    answers = np.array([centres, *(classes for classes, _, _ in guides), *around])
    nodes = len(answers) - 1 - len(guides)
    # Sort the patterns, by their centre first, and find where each distinct one starts.
    answers = answers.take(np.lexsort(answers[::-1]), axis=1)
    starts = np.flatnonzero(np.r_[True, (answers[:, 1:] != answers[:, :-1]).any(axis=0)])

    # Give each a bit. Those of one centre facies are padded to whole words.
    sizes = np.bincount(answers[0, starts], minlength=facies)
    padding = -sizes % 64
    centre = np.repeat(np.arange(facies, dtype=np.uint8), (sizes + padding) // 64)
    slots = np.arange(len(starts)) + np.repeat(np.cumsum(padding) - padding, sizes)
    repeats = np.zeros(64 * len(centre), np.uint32)
    repeats[slots] = np.diff(starts, append=answers.shape[1])
    source = np.zeros(len(repeats), np.int64)
    source[slots] = starts

    ignored = np.zeros((1, facies), bool) if lacking is None else lacking[answers[1, source]]
    planes = []
    for question, column in enumerate(answers[1:]):
        own = column[source].astype(np.int16)
        if question < len(guides):
            _, classes, tolerance = guides[question]
            planes += [_bits(np.abs(own - answer) <= tolerance) for answer in range(classes)]
        else:
            planes += [_bits((own == answer) | ignored[:, answer]) for answer in range(facies)]
    room = len(centre) + min(TREE_WORDS_PER_WORD * len(centre), MOST_TREE_WORDS)
    answers_by_question = [classes for _, classes, _ in guides] + [facies] * nodes
    catalogue = Catalogue(
        planes=np.array(planes, np.uint64).reshape(-1, len(centre)),
        first_plane=np.cumsum([0, *answers_by_question]),
        guides=len(guides),
        centre=centre,
        repeats=repeats,
        repeated=_bits(repeats > 1),
        tree=np.zeros((TREE_NODES, 4), np.int32),
        # The root's list has every pattern. What follows it is room for the other lists.
        words=np.resize(np.arange(len(centre), dtype=np.uint32), room),
        masks=np.resize(_bits(repeats > 0), room),
    )
    _grow_tree(catalogue)
    return catalogue


def _bits(mask: np.ndarray) -> np.ndarray:
    return np.packbits(mask, bitorder="little").view("<u8").astype(np.uint64)


@inlined
def _sift(
    planes: np.ndarray,
    plane: int,
    words: np.ndarray,
    masks: np.ndarray,
    start: int,
    stop: int,
    kept_words: np.ndarray,
    kept_masks: np.ndarray,
    end: int,
) -> int:
    """Append what a plane leaves of a list at `end`, without a branch, and return the new end."""
    at = _U(end)
    for entry in range(_U(start), _U(stop)):
        word = words[entry]
        mask = masks[entry] & planes[_U(plane), word]
        kept_words[at], kept_masks[at] = word, mask
        at += _U(mask != 0)
    return np.int64(at)


@kernel(allocates=False)
def _grow_tree(catalogue: Catalogue) -> None:
    """Breadth first, while there is room. A node's last child is for 'unknown'."""
    planes, first_plane, guides, centre, _, _, tree, words, masks = catalogue
    questions, used, nodes, node = len(first_plane) - 1, len(centre), 1, -1
    tree[0, _STOP] = used
    while node + 1 < nodes:
        node += 1
        start, stop = np.int64(tree[node, _START]), np.int64(tree[node, _STOP])
        question = tree[node, _QUESTION]
        if centre[words[start]] == centre[words[stop - 1]]:
            tree[node, _CHILD] = -1 - centre[words[start]]
        if tree[node, _CHILD] or question == questions or stop - start <= SHORT_LIST:
            continue
        answers = first_plane[question + 1] - first_plane[question]
        if nodes + answers >= len(tree) or used + answers * (stop - start) > len(words):
            continue
        tree[node, _CHILD] = nodes
        for answer in range(answers + 1):
            tree[nodes, _START], tree[nodes, _STOP] = start, stop
            tree[nodes, _QUESTION] = question + 1
            if answer < answers:
                plane = first_plane[question] + answer
                end = _sift(planes, plane, words, masks, start, stop, words, masks, used)
                if end > used:
                    tree[nodes, _START], tree[nodes, _STOP], used = used, end, end
                elif question >= guides:  # this node and all farther ones are dropped
                    tree[nodes, _QUESTION] = questions
            nodes += 1


class Scratch(NamedTuple):
    """Room for `count_replicates`, which leaves its result in `counts`."""

    planes: np.ndarray
    words: np.ndarray
    masks: np.ndarray
    counts: np.ndarray


def scratch_for(catalogues: Sequence[Catalogue], facies: int) -> Scratch:
    words = 1 + max(len(one.centre) for one in catalogues)
    planes = np.empty(max(len(one.first_plane) for one in catalogues), np.int64)
    return Scratch(planes, np.empty(words, np.uint32), np.empty(words, _U), np.empty(facies))


@inlined
def count_replicates(
    catalogue: Catalogue, field: np.ndarray, cell: int, offsets: np.ndarray, scratch: Scratch
) -> int:
    """Equation 1 of Straubhaar and Malinverni (2013), for the answers ``field[cell + offsets]``.

        chance of facies k = (replicates with k at their centre) / (all replicates)

    The farthest nodes are dropped until the event has a replicate. Returns the facies if only one
    remains possible; else -1, with each facies' replicates in ``scratch.counts``.
    """
    planes, first_plane, guides, centre, repeats, repeated, tree, words, masks = catalogue
    asked, kept_words, kept_masks, counts = scratch
    node = _U(0)  # down the tree, as far as it has the first answers ready
    while tree[node, _CHILD] > 0:
        question = _U(tree[node, _QUESTION])
        answers = first_plane[question + _U(1)] - first_plane[question]
        node = _U(tree[node, _CHILD] + min(field[_U(cell + offsets[question])], answers))
    start, stop = np.int64(tree[node, _START]), np.int64(tree[node, _STOP])
    if tree[node, _CHILD]:
        return -1 - tree[node, _CHILD]

    # Sift that node's list by the other known answers, nearest first.
    known = _U(0)
    for question in range(_U(tree[node, _QUESTION]), _U(len(offsets))):
        answer = field[_U(cell + offsets[question])]
        asked[known] = first_plane[question] + answer
        known += _U(answer != UNKNOWN)
    empty = np.int64(0)
    for at in range(known):
        plane = asked[at]
        word, mask = kept_words[0], kept_masks[0]
        end = _sift(planes, plane, words, masks, start, stop, kept_words, kept_masks, empty)
        if end:
            words, masks, start, stop = kept_words, kept_masks, empty, end
            if centre[words[0]] == centre[words[_U(end - 1)]]:
                return centre[words[0]]
            continue
        kept_words[0], kept_masks[0] = word, mask  # nothing survived, so only these were written
        if plane >= first_plane[guides]:  # a guide that nothing matches is only passed over
            break

    # Count what is left. Most patterns occur once, and need no look-up.
    for facies in range(len(counts)):
        counts[facies] = 0
    for entry in range(_U(start), _U(stop)):
        word, mask = words[entry], masks[entry]
        several = mask & repeated[word]
        total = popcount(mask ^ several)
        while several:
            total += _U(repeats[_U(word) * _U(64) + lowest_bit(several)])
            several &= several - _U(1)
        counts[centre[word]] += np.int64(total)
    return -1
