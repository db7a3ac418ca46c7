"""The fields of a Solution that a search gives, in the user's names and units."""

import math
from typing import Any

import numpy as np

from lmi.strategy.record import Certificate, Point, Record
from lmi.verify.certificates import CERTIFICATE, constraints_in
from lmi.verify.evidence import dimacs_errors


def findings(record: Record) -> dict[str, Any]:
    if record.status == "infeasible" and record.refutation:
        return _of_refutation(record.refutation)
    if record.status == "unbounded" and record.ray:
        return _source(record.ray) | {"residuals": {"certificate": record.ray.residual}}
    if record.best is None:
        return {"route": record.attempts[0].solver} | _limits(record)
    return _of_point(record.best) | _limits(record)


def _source(found: Point | Certificate) -> dict[str, Any]:
    own, splitting = found.configuration, found.frame.compiled.conic.cones.splitting
    return {"route": own.name, "reformulation": own.plan.name if own.plan else splitting}


def _limits(record: Record) -> dict[str, Any]:
    lower, upper = record.lower, record.upper
    if lower > upper:  # one of the attempts is wrong, so only a pair that passed together is believed
        best = record.best
        if best is None or not best.evidence.passed:
            return {}
        lower, upper = (
            limit * best.frame.objective_unit for limit in (best.evidence.lower, best.evidence.upper)
        )
    compiled = record.compiled
    limits = [compiled.sense * limit + 0.0 for limit in (lower, upper)][:: compiled.sense]
    return {
        name: float(limit)
        for name, limit in zip(("lower", "upper"), limits, strict=True)
        if math.isfinite(limit)
    }


def _of_point(point: Point) -> dict[str, Any]:
    found, frame, compiled = point.evidence, point.frame, point.frame.compiled
    x = frame.units.primal(found.x)
    objective = compiled.sense * float(compiled.conic.c @ x + compiled.offset)
    margins = {name: found.depths[rows][~compiled.lifted[rows]] for name, rows in compiled.rows.items()}
    judgement = found.judgement
    return _source(point) | {
        "candidate": compiled.values(x),
        "candidate_objective": (judgement.objective if judgement else objective) + 0.0,
        "margins": {name: float(own.min()) for name, own in margins.items() if own.size}
        | dict(judgement.margins if judgement else {}),
        "residuals": {"primal": found.violation, "dual": found.dual_residual, "gap": found.gap},
        "accuracy": found.error * frame.objective_unit,
        "duals": compiled.duals(frame.declared_dual(found.y)) if found.passed else {},
        "optimality": "global" if found.passed else None,
        "dimacs": dimacs_errors(
            compiled.conic,
            frame.units.primal(point.answer.x),
            frame.declared_dual(point.answer.y if compiled.conic.c.any() else found.y),
        ),
    }


def _of_refutation(certificate: Certificate) -> dict[str, Any]:
    """Scaled so that the constraints' weighted sum is the constant −1, or where it is 0, to a largest entry of 1."""
    compiled = certificate.frame.compiled
    y = certificate.frame.declared_dual(certificate.vector)
    gain = -float(compiled.conic.b @ y)
    homogeneous = gain <= CERTIFICATE * float(np.abs(compiled.conic.b) @ np.abs(y))
    return _source(certificate) | {
        "residuals": {"certificate": certificate.residual},
        "duals": compiled.duals(y / (np.abs(y).max() if homogeneous else gain)),
        "conflict": constraints_in(compiled.rows, y),
    }
