"""Steps that follow a method block by block, such as arithmetic, `sel` or NMO, and so need no store in between."""

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import DataNode

from seisdask.core.region import Blocks, Index, Region, common_part, shape_of
from seisdask.runtime.bundler import Target
from seisdask.runtime.expression import Expression, Readers, Recipe, evaluate
from seisdask.runtime.tasks import Delivery

# What one task may hold of a method's result: four output blocks, as when every other line is selected both ways.
MOST_BOX_SAMPLES = 2**24


@dataclass(frozen=True)
class FollowOn:
    """Blocks of an expression that each come from a box of whole traces of one input, and no two from the same."""

    expression: Expression
    name: str  # Of that input.
    chunks: tuple[tuple[int, ...], ...]  # Cuts the input into those boxes, and what lies between them.
    boxes: Mapping[Index, Index]  # By the expression's block.

    @classmethod
    def of(cls, expression: Expression, name: str, blocks: Blocks) -> "FollowOn | None":
        """None if the boxes overlap or are too large."""
        shape, boxes = expression.inputs[name].shape, {}
        for block in blocks:
            if not (parts := expression.needs([blocks.region(block)]).get(name)):
                return None
            box = [slice(min(s.start for s in spans), max(s.stop for s in spans)) for spans in zip(*parts, strict=True)]
            boxes[block] = (*box[:-1], slice(0, shape[-1]))
            if math.prod(shape_of(boxes[block])) > MOST_BOX_SAMPLES:
                return None
        ends = ({end for box in boxes.values() for end in (box[k].start, box[k].stop)} for k in range(len(shape)))
        chunks = tuple(
            tuple(b - a for a, b in itertools.pairwise(sorted({0, n, *own})))
            for n, own in zip(shape, ends, strict=True)
        )
        cells = list(map(Blocks(chunks).touching, boxes.values()))
        if any(len(each) > 1 for each in cells) or len({each[0] for each in cells}) < len(cells):
            return None
        return cls(expression, name, chunks, {block: each[0] for block, each in zip(boxes, cells, strict=True)})

    def regions(self, blocks: Sequence[Index]) -> list[Region]:
        """Of the input, for these blocks."""
        return list(map(Blocks(self.chunks).region, map(self.boxes.__getitem__, blocks)))

    def before(self, target: Target, others: Mapping[str, Readers]) -> Target:
        """A target that takes the input's boxes, and writes the expression's blocks to this one."""
        writer = copy.copy(target.writer)
        writer.chunks, writer.has_fixed_chunks = self.chunks, True
        blocks = {self.boxes[block]: (block, target.blocks.region(block)) for block in target.unwritten()}
        return _Relay(writer, target.marks, steps=self, to=target, others=others, lacking=blocks)


@dataclass(frozen=True, kw_only=True)
class _Relay(Target):
    steps: FollowOn
    to: Target
    others: Mapping[str, Readers]
    lacking: Mapping[Index, tuple[Index, Region]] = field(repr=False)

    def unwritten(self) -> list[Index]:
        return list(self.lacking)

    def delivery(self, block: Index, region: Region) -> Delivery:
        recipe, (own, place) = Recipe(), self.lacking[block]
        result, delivery = self.steps.expression.add_to(recipe, place), self.to.delivery(own, place)
        cuts = {key: common_part(region, part) for key, (name, part) in recipe.reads.items() if name == self.steps.name}
        return replace(delivery, write=partial(_write, delivery.write, recipe.graph(self.others), result.key, cuts))


def _write(
    write: Callable[[np.ndarray], None], graph: Mapping[Any, Any], key: Any, cuts: Mapping[Any, Region], box: np.ndarray
) -> None:
    write(evaluate({**graph, **{name: DataNode(name, box[cut]) for name, cut in cuts.items()}}, key))
