"""State a claim about networks, and search for a counterexample."""

from reduction.theorems.claim import Claim, bound, holds, identity
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance
from reduction.theorems.survey import survey_claims
from reduction.theorems.trials import attack
from reduction.theorems.verdict import Verdict

__all__ = [
    "Claim",
    "Instance",
    "Networks",
    "Verdict",
    "attack",
    "bound",
    "holds",
    "identity",
    "survey_claims",
]
