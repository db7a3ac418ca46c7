"""Arrays of coefficients: real or complex floats, or their exact counterparts in an array of objects."""

from dataclasses import dataclass
from typing import Any

import numpy as np


class Unprovable(Exception):
    """The declaration has no exact conic form. The message says why."""


@dataclass(frozen=True, slots=True)
class GaussianRational:
    """A complex number whose parts are exact."""

    real: Any
    imag: Any

    def __add__(self, other: Any) -> "GaussianRational":
        return GaussianRational(self.real + _real(other), self.imag + _imag(other))

    def __mul__(self, other: Any) -> "GaussianRational":
        real, imag = _real(other), _imag(other)
        return GaussianRational(self.real * real - self.imag * imag, self.real * imag + self.imag * real)

    def __neg__(self) -> "GaussianRational":
        return GaussianRational(-self.real, -self.imag)

    def __rtruediv__(self, other: Any) -> "GaussianRational":
        return _conjugate(self) * (other / (self.real**2 + self.imag**2))

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __complex__(self) -> complex:
        return complex(_float(self.real), _float(self.imag))

    __radd__, __rmul__ = __add__, __mul__


def exactly(numbers: Any) -> np.ndarray:
    """Each float as the fraction that it stores."""
    from flint import fmpq

    def converted(number: Any) -> Any:
        if isinstance(number, complex):
            return GaussianRational(converted(number.real), converted(number.imag))
        return fmpq(*number.as_integer_ratio()) if hasattr(number, "as_integer_ratio") else number

    return _each(converted, np.asarray(numbers).astype(object))


def rounded(numbers: np.ndarray) -> np.ndarray:
    if numbers.dtype != object:
        return numbers
    if is_complex(numbers):
        return rounded(real_part(numbers)) + 1j * rounded(imaginary_part(numbers))
    return _each(_float, numbers).astype(float)


def is_complex(numbers: np.ndarray) -> bool:
    if numbers.dtype == object:
        return any(type(number) is GaussianRational for number in numbers.flat)
    return numbers.dtype.kind == "c"


def real_part(numbers: np.ndarray) -> np.ndarray:
    return _each(_real, numbers) if numbers.dtype == object else numbers.real


def imaginary_part(numbers: np.ndarray) -> np.ndarray:
    return _each(_imag, numbers) if numbers.dtype == object else numbers.imag


def conjugate(numbers: np.ndarray) -> np.ndarray:
    return _each(_conjugate, numbers) if numbers.dtype == object else numbers.conj()


def _each(function: Any, numbers: np.ndarray) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, 1, 1)(numbers), dtype=object)


def _float(number: Any) -> float:
    return int(number.numerator) / int(number.denominator)


def _real(number: Any) -> Any:
    return number.real if type(number) is GaussianRational else number


def _imag(number: Any) -> Any:
    return number.imag if type(number) is GaussianRational else 0 * number


def _conjugate(number: Any) -> Any:
    return GaussianRational(number.real, -number.imag) if type(number) is GaussianRational else number
