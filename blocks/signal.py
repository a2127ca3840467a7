"""Signals in a script: expressions that become blocks when a diagram gives them a name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base import Block


@dataclass(frozen=True, eq=False)
class Signal:
    """A named signal of a diagram (`block` is None), or a block applied to other signals.

    Signals add, subtract, and are multiplied by numbers, parameter text, transfer functions and each other.
    `name` on an applied block is the name that it takes if it is not assigned one.
    """

    name: str = ""
    block: Block | None = None
    inputs: tuple[Signal, ...] = ()
    ports: Mapping[str, Signal] = field(default_factory=dict)
    __array_ufunc__ = None

    def _terms(self) -> list[tuple[str, Signal]]:
        signs = getattr(self.block, "signs", "")
        return list(zip(signs, self.inputs, strict=True)) if signs and not self.name else [("+", self)]

    def __add__(self, other: Any) -> Signal:
        if isinstance(other, Real) and other == 0:
            return self
        return _sum(self._terms() + as_signal(other)._terms())

    def __neg__(self) -> Signal:
        return _sum([("+" if sign == "-" else "-", term) for sign, term in self._terms()])

    def __sub__(self, other: Any) -> Signal:
        return self + -as_signal(other)

    def __rsub__(self, other: Any) -> Signal:
        return as_signal(other) + -self

    def __mul__(self, other: Any) -> Signal:
        from .base import Block
        from .linear import TF, Gain
        from .nonlinear import Product

        if isinstance(other, Signal):
            return Product()(self, other)
        if isinstance(other, Block):
            return other(self)
        return (Gain(other) if isinstance(other, Real | str) else TF(other))(self)  # type: ignore[arg-type]

    def __truediv__(self, other: Any) -> Signal:
        from .nonlinear import Product

        return Product("*/")(self, other) if isinstance(other, Signal) else self * (1 / other)

    __radd__ = __add__
    __rmul__ = __mul__


def as_signal(value: Any) -> Signal:
    """A signal from a signal, a signal's name, a source block or a constant."""
    from .base import Block
    from .sources import Constant

    if isinstance(value, Signal | str):
        return Signal(value) if isinstance(value, str) else value
    return value() if isinstance(value, Block) else Constant(value)()


def _sum(terms: list[tuple[str, Signal]]) -> Signal:
    from .linear import Sum

    return Sum("".join(sign for sign, _ in terms))(*(term for _, term in terms))
