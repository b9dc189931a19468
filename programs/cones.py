"""Cones between blocks of variables, one for each entry, and programs with them in smooth form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pensopt.core.checks import Array
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.nonlinear import NonlinearProgram

_LEAST = 1e-7  # of a variable's unit: the slope of a power or a logarithm is infinite at 0


@dataclass(frozen=True, eq=False)
class PowerCone:
    """`output` ≤ Π input^exponent, exactly: no exponent is rounded to a fraction."""

    name: str
    output: str
    exponents: Mapping[str, Array]  # they sum to 1

    @property
    def inputs(self) -> list[str]:
        return list(self.exponents)

    def level(self, point: Mapping[str, Array]) -> Array:
        powers = [np.maximum(point[name], 0) ** power for name, power in self.exponents.items()]
        return np.asarray(np.prod(powers, axis=0))

    def slopes(self, point: Mapping[str, Array]) -> dict[str, Array]:
        level = self.level(point)
        return {name: level * power / point[name] for name, power in self.exponents.items()}

    def constraint(self, variables: Mapping[str, Any], scales: Mapping[str, Array]) -> Any:
        import cvxpy as cp

        inputs, powers = [variables[name] for name in self.exponents], list(self.exponents.values())
        output = cp.multiply(scales[self.output] / self.level(scales), variables[self.output])
        if len(inputs) == 2:
            return cp.PowCone3D(*inputs, output, powers[0])
        return cp.PowConeND(cp.vstack(inputs), output, np.array(powers), axis=0)

    def violation(self, point: Mapping[str, Array], units: Mapping[str, Array]) -> float:
        output = point[self.output]
        excess = (output - self.level(point)) / np.maximum(output, units[self.output])
        return float(np.max([excess, *(-point[n] / units[n] for n in self.inputs)], initial=0))


@dataclass(frozen=True, eq=False)
class LogCone:
    """`output` ≤ ln `input`."""

    name: str
    output: str
    input: str

    @property
    def inputs(self) -> list[str]:
        return [self.input]

    def level(self, point: Mapping[str, Array]) -> Array:
        return np.log(np.maximum(point[self.input], 1e-300))

    def slopes(self, point: Mapping[str, Array]) -> dict[str, Array]:
        return {self.input: 1 / point[self.input]}

    def constraint(self, variables: Mapping[str, Any], scales: Mapping[str, Array]) -> Any:
        import cvxpy as cp

        exponent = cp.multiply(scales[self.output], variables[self.output]) - self.level(scales)
        return cp.ExpCone(exponent, np.ones(exponent.size), variables[self.input])

    def violation(self, point: Mapping[str, Array], units: Mapping[str, Array]) -> float:
        output = point[self.output]
        return float(np.max((output - self.level(point)) / np.maximum(abs(output), 1), initial=0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Smoothed(NonlinearProgram):
    """A conic program for the nonlinear solvers: the same variables, with each cone as rows."""

    conic: MatrixProgram

    @classmethod
    def of(cls, conic: MatrixProgram, start: Array) -> Self:
        cones = [cone for cone in conic.cones if isinstance(cone, PowerCone | LogCone)]
        units, picks = conic.split(conic.unit), conic.split(np.eye(len(start)))
        matrix = conic.matrix.toarray() / conic.row_size[:, None]
        curved = [
            f"{cone.name}.{at + 1}" for cone in cones for at in range(len(units[cone.output]))
        ]

        lower = conic.lower.copy()
        for name in (name for cone in cones for name in cone.inputs):
            conic.split(lower)[name][:] = _LEAST * units[name]

        def functions(x: Array) -> Array:
            point = conic.split(x)
            excess = [(point[c.output] - c.level(point)) / units[c.output] for c in cones]
            return np.concatenate([[conic.cost @ x + conic.constant], *excess, matrix @ x])

        def jacobian(x: Array) -> Array:
            point, rows = conic.split(x), []
            for cone in cones:
                level = sum(
                    slope[:, None] * picks[name] for name, slope in cone.slopes(point).items()
                )
                rows.append((picks[cone.output] - level) / units[cone.output][:, None])
            return np.vstack([conic.cost, *rows, matrix])

        return cls(
            conic=conic,
            functions=functions,
            jacobian=jacobian,
            start=start,
            lower=lower,
            upper=conic.upper,
            unit=conic.unit,
            hinge_weights=np.empty(0),
            linear=np.empty((0, len(start))),
            row_lower=np.append(np.full(len(curved), -np.inf), conic.row_lower / conic.row_size),
            row_upper=np.append(np.zeros(len(curved)), conic.row_upper / conic.row_size),
            row_names=curved + conic.row_names,
            maximize=conic.maximize,
        )
