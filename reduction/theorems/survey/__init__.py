"""The statements of Cheng, Scherpen and Trentelman, Reduced Order Modeling of Large-Scale Network Systems.

There is a module for each section. A claim's docstring is its statement, and its family holds the assumptions.
"""

from importlib import import_module

from reduction.theorems.claim import Claim

_SECTIONS = (
    "preliminaries",
    "projection",
    "equitable",
    "trees",
    "dissimilarity",
    "edge_weights",
    "small_gain",
    "balancing",
)


def survey_claims(as_printed: bool = False) -> dict[str, Claim]:
    """The corrected statements by name, or the printed forms of those that needed a correction."""
    return {
        claim.name: claim
        for section in _SECTIONS
        for claim in vars(import_module(f"{__name__}.{section}")).values()
        if isinstance(claim, Claim) and (claim.corrected_by is not None) == as_printed
    }
