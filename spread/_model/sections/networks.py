"""`patches.network`: a named layout, or links given as a matrix or an edge list."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spread._errors import ModelError, unknown
from spread._model.section import numbers

LAYOUTS = ("chain", "ring", "one_way", "grid")
_ROUNDING = 1e-3  # shares typed to a few digits, such as 0.1667 six times, may add up to this much over 1


@dataclass(frozen=True, eq=False)
class Links:
    """The share of a source's emigrants that reaches a target, with patches numbered from 0."""

    sources: np.ndarray
    targets: np.ndarray
    shares: np.ndarray
    size: int | None  # known for a matrix, which lists every patch
    names: list[str] | None

    @property
    def least_size(self) -> int:
        return int(max(self.sources.max(), self.targets.max())) + 1

    def among(self, size: int, names: list[str] | None) -> "Links":
        """These links in a network of `size` patches, perhaps named. An edge list need not mention them all."""
        links = self
        if names and self.names:
            position = {name: number for number, name in enumerate(names)}
            for name in self.names:
                if name not in position:
                    raise ModelError(f"network: {unknown('patch', name, names)}")
            order = np.array([position[name] for name in self.names])
            links = replace(self, sources=order[self.sources], targets=order[self.targets])
        elif self.names and len(self.names) != size:
            raise ModelError(f"the network names {len(self.names)} patches of {size}; list them all under names")
        if self.size is not None:
            return links
        if links.least_size > size:
            raise ModelError(f"the network links patch {links.least_size}, and there are {size} patches")
        closed = np.setdiff1d(np.arange(size), links.sources)  # with no edge out, a patch keeps its emigrants
        sources, targets = np.r_[links.sources, closed], np.r_[links.targets, closed]
        return Links(sources, targets, np.r_[links.shares, np.ones(closed.size)], size, names or self.names)


def read_network(given: Any) -> str | Links:
    if isinstance(given, str):
        if given not in LAYOUTS:
            hint = "; spread.load reads a network file" if "." in given else ""
            raise ModelError(unknown("network", given, LAYOUTS) + hint)
        return given
    table = given if isinstance(given, Mapping) else {"rates": given}
    is_matrix = "rates" in table
    known = ("rates", "stages", "normalise") if is_matrix else ("from", "to", "weight", "both_ways", "normalise")
    for key in table:
        if key not in known:
            raise ModelError(unknown("key", key, known))
    links = _matrix(table["rates"], table.get("stages")) if is_matrix else _edges(table)
    return _with_valid_shares(links, _flag(table, "normalise", not is_matrix and "weight" not in table))


def _flag(table: Mapping[str, Any], key: str, default: bool) -> bool:
    flag = table.get(key, default)
    if not isinstance(flag, bool):
        raise ModelError(f"{key} is true or false, not {flag!r}")
    return flag


def _matrix(rows: Any, names: list[str] | None) -> Links:
    matrix = numbers(rows)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"expected a square matrix (column = from), not one shaped {matrix.shape}")
    targets, sources = np.nonzero(matrix)
    if names == [str(number + 1) for number in range(len(matrix))]:
        names = None
    return Links(sources, targets, matrix[targets, sources], len(matrix), names)


def _edges(table: Mapping[str, Any]) -> Links:
    sources, targets = table.get("from"), table.get("to")
    if not (isinstance(sources, list) and isinstance(targets, list) and len(sources) == len(targets) > 0):
        raise ModelError("an edge list has from and to, two lists of patches of the same length")
    shares = numbers(table.get("weight", [1] * len(sources)))
    if shares.shape != (len(sources),):
        raise ModelError(f"weight needs one number for each of the {len(sources)} edges")
    ends, names = [end for edge in zip(sources, targets, strict=True) for end in edge], None
    if all(isinstance(end, str) for end in ends):
        position = {name: number for number, name in enumerate(dict.fromkeys(ends))}
        names, pairs = list(position), np.array([position[end] for end in ends])
    else:
        numbered = numbers(ends)
        if (wrong := (numbered < 1) | (numbered > 1e9) | (numbered % 1 != 0)).any():
            raise ModelError(f"patches have names, or whole numbers from 1, and one here is {numbered[wrong][0]:g}")
        pairs = numbered.astype(int) - 1
    edges = pairs.reshape(-1, 2)
    if _flag(table, "both_ways", False):
        is_move = edges[:, 0] != edges[:, 1]
        edges, shares = np.r_[edges, edges[is_move, ::-1]], np.r_[shares, shares[is_move]]
    distinct, counts = np.unique(edges, axis=0, return_counts=True)
    for edge in distinct[counts > 1]:
        source, target = (names[patch] if names else patch + 1 for patch in edge)
        raise ModelError(f"the edge from {source} to {target} is given twice; list it once")
    return Links(edges[:, 0], edges[:, 1], shares, None, names)


def _with_valid_shares(links: Links, normalise: bool) -> Links:
    def name(patch: int) -> str:
        return f"patch {links.names[patch] if links.names else patch + 1}"

    for edge in np.flatnonzero(links.shares < 0):
        raise ModelError(f"the share from {name(links.sources[edge])} to {name(links.targets[edge])} is negative")
    group = np.unique(links.sources, return_inverse=True)[1]
    sent = np.bincount(group, links.shares)[group]
    for edge in () if normalise else np.flatnonzero(sent > 1 + _ROUNDING):
        raise ModelError(
            f"the shares that leave {name(links.sources[edge])} add up to {sent[edge]:g}, which would create "
            "individuals; check that column = from, or add normalise = true to scale each patch's shares to 1"
        )
    return replace(links, shares=links.shares / np.where(sent > (0 if normalise else 1), sent, 1))
