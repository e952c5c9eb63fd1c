"""Short runs of a design, and random changes to them that stay within the formats."""

from __future__ import annotations

import random
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import fixedpoint
from fixedpoint.execution.models import Model
from fixedpoint.ir import nodes, walk
from fixedpoint.layout import Layout

_LARGEST = (1 << 63) - 1024  # that both int64 and float64 hold


@dataclass(frozen=True, eq=False)
class Case:
    """Raw numbers: the coefficients, the state that replaces init's if there is one, and a row a sample."""

    params: np.ndarray
    state: np.ndarray | None
    inputs: np.ndarray

    @staticmethod
    def of(design: fixedpoint.Design, inputs: np.ndarray) -> Case:
        """From init, with the design's own coefficients."""
        return Case(design.params.unpack(design.coefficients)[0], None, inputs)

    def start_state(self, design: fixedpoint.Design) -> bytes | None:
        return None if self.state is None else design.state.pack(self.state)

    def design(self, design: fixedpoint.Design) -> fixedpoint.Design:
        return design.with_coefficients(design.params.pack(self.params))

    def started(self, design: fixedpoint.Design, model: Model) -> Model:
        """A fresh `model` of `self.design(design)`, ready for the inputs."""
        if (state := self.start_state(design)) is not None:
            model.load_state(state)
        return model


class Numbers:
    """The limits of a record's numbers, and which of them are the same field of an array's items."""

    def __init__(self, layout: Layout) -> None:
        forms = [leaf.format for leaf in layout.leaves]
        self.lo = np.array([form.lo for form in forms], np.int64)
        self.hi = np.array([min(form.hi, (1 << 63) - 1) for form in forms], np.int64)
        fields: dict[str, list[int]] = {}
        for index, leaf in enumerate(layout.leaves):
            fields.setdefault(re.sub(r"\[\d+\]|\.(real|imag)$|^(real|imag)$", "", leaf.name), []).append(
                index
            )
        self.fields = [np.array(indices) for indices in fields.values()]


class Mutator:
    """The same design and seed give the same changes."""

    def __init__(self, design: fixedpoint.Design, seed: int = 0) -> None:
        self.choose, self._draw = random.Random(seed), np.random.default_rng(seed)
        self.params, self.state, self.input = map(Numbers, (design.params, design.state, design.input))
        compared = (
            side.lo
            for function in design.program.functions
            for node in walk.nodes(function.body)
            if isinstance(node, nodes.Compare)
            for side in (node.left, node.right)
            if isinstance(side, nodes.Const)
        )
        self._constants = sorted({0, *compared})

    def changed(self, case: Case, inputs_only: bool = False) -> Case:
        """`case` with a few fields of its coefficients, state or samples changed, or now and then most."""
        choose = self.choose
        parts = [(self.input, case.inputs.copy())]
        if not inputs_only:
            parts.append((self.params, case.params[np.newaxis].copy()))
            parts += [] if case.state is None else [(self.state, case.state[np.newaxis].copy())]
        weights = [2 + len(numbers.fields) ** 0.5 if numbers.fields else 0 for numbers, _ in parts]
        for _ in range(choose.choice((1, 1, 1, 1, 2, 2, 3, 5, 8))):
            ((numbers, rows),) = choose.choices(parts, weights)
            many = choose.random() < 0.04
            for field in numbers.fields if many else [choose.choice(numbers.fields)]:
                if not many or choose.random() < 0.7:
                    self._change(numbers, rows, field, parts)
        inputs, *rest = (rows for _, rows in parts)
        if inputs_only:
            return replace(case, inputs=inputs)
        return Case(rest[0][0], None if case.state is None else rest[1][0], inputs)

    def along(self, case: Case, changed: Case, share: float) -> Case:
        """`share` of the way from `case` to `changed`, or beyond either."""

        def moved(numbers: Numbers, old: np.ndarray, new: np.ndarray) -> np.ndarray:
            there = _within(np.rint(old + share * (new.astype(float) - old)), numbers.lo, numbers.hi)
            return np.where(old == new, old, there)

        state = (
            None
            if case.state is None or changed.state is None
            else moved(self.state, case.state, changed.state)
        )
        return Case(
            moved(self.params, case.params, changed.params),
            state,
            moved(self.input, case.inputs, changed.inputs),
        )

    def ordinary(self, params: np.ndarray) -> np.ndarray:
        """Coefficients of about these sizes, but for 0, which would hide what it multiplies."""
        lo, hi, draw = self.params.lo, self.params.hi, self._draw
        fresh = np.maximum(hi, 1) ** draw.uniform(0.4, 1, len(params))
        scaled = np.where(params == 0, fresh, params * 2 ** draw.normal(0, 0.5, len(params)))
        return _within(np.rint(scaled), lo, hi)

    def anywhere(self, case: Case) -> Case:
        """`case` from a state whose numbers are each drawn evenly from its format."""
        lo, hi = self.state.lo, self.state.hi
        return replace(case, state=_within(self._draw.uniform(lo, hi + 1.0), lo, hi))

    def sized(self, share: float, is_signed: bool) -> np.ndarray:
        """Coefficients at `share` of their greatest, with random signs if asked."""
        lo, hi = self.params.lo, self.params.hi
        return _within(
            share * np.where(is_signed & (lo < 0) & (self._draw.random(len(lo)) < 0.5), lo, hi), lo, hi
        )

    def signal(self, length: int) -> np.ndarray:
        """Raw samples of some new kind."""
        rows = np.zeros((length, len(self.input.lo)), np.int64)
        for field in self.input.fields:
            lo, hi = self.input.lo[field], self.input.hi[field]
            rows[:, field] = _within(self._fresh(lo, hi, (length, len(field))), lo, hi)
        return rows

    def _change(self, numbers: Numbers, rows: np.ndarray, field: np.ndarray, parts: list[Any]) -> None:
        choose, columns, span = self.choose, field[self._span(len(field))], self._span(len(rows))
        lo, hi, old = numbers.lo[columns], numbers.hi[columns], rows[span, columns].astype(float)
        width, style = float(hi[0]) - float(lo[0]), choose.random()
        if style < 0.45:
            new = self._fresh(lo, hi, old.shape)
        elif style < 0.6:
            new = (
                old
                * choose.choice((-1, 1, 1))
                * 2 ** choose.choice((0, choose.gauss(0, 1), choose.gauss(0, 6)))
            )
        elif style < 0.85:
            shape = choose.choice((None, old.shape))
            new = old + np.rint((width + 1) ** choose.random() * self._draw.uniform(-1, 1, shape))
        else:
            other = choose.choice(parts)[1]
            known = other.flat[choose.randrange(other.size)] if style < 0.93 and other.size else None
            value = choose.choice(self._constants) if known is None else int(known)
            new = np.full(old.shape, float(value + choose.choice((-1, 0, 0, 1))))
        rows[span, columns] = _within(new, lo, hi)

    def _span(self, length: int) -> slice:
        """All, one or some of `length` items."""
        style, first = self.choose.random(), self.choose.randrange(length)
        if style < 0.5:
            return slice(None)
        return slice(first, first + 1 if style < 0.75 else self.choose.randint(first + 1, length))

    def _fresh(self, lo: np.ndarray, hi: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        choose, draw, style = self.choose, self._draw, self.choose.randrange(9)
        low, high = float(lo[0]), float(hi[0])
        size = max(high, -low, 1.0)
        if style == 0:
            return np.full(shape, choose.choice((low, high, 0.0, 0.0, 1.0, -1.0)))
        if style == 1:
            return np.where(draw.random(shape) < 0.5, low, high)
        if style in (2, 3):
            return draw.uniform(low, high + 1, shape)
        if style == 4:
            return size ** draw.random(shape) * (draw.choice((-1, 1), shape) if low < 0 else 1)
        if style == 8:  # Only a power of two makes some quotients end in a half.
            return np.full(shape, 2.0 ** max(int(size).bit_length() - 1 - int(choose.expovariate(0.2)), 0))
        scale = size ** choose.random()
        if style == 5:
            return draw.uniform(-scale if low < 0 else 0, scale, shape)
        # A tone, or a square wave at full scale. Pairs of numbers are its two parts.
        turns = choose.choice((0, 0.5, choose.uniform(-0.5, 0.5), choose.gauss(0, 0.02))) * np.arange(
            shape[0]
        )
        wave = np.cos(2 * np.pi * (turns[:, np.newaxis] + choose.random() - np.arange(shape[1]) / 4))
        return np.where(wave > 0, high, low) if style == 6 else wave * choose.choice((scale, size))


def _within(values: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    whole = np.floor(np.maximum(np.minimum(values, _LARGEST), -_LARGEST)).astype(np.int64)
    return np.minimum(np.maximum(whole, lo), hi)
