"""What the search may try, and how much work it may spend."""

from dataclasses import dataclass, replace
from numbers import Real

from lmi.forms.cone_variables import Dualization
from lmi.forms.dual import Form
from lmi.forms.lyapunov import LyapunovElimination
from lmi.strategy import remedies, restoration
from lmi.strategy.attempts import Remedy
from lmi.strategy.splitting import SPLITTINGS

_SCALINGS = ("by entry", "balanced", "rebalanced")
_TRIAL = "brief"
_REMEDIES = (
    restoration.Mended(),
    restoration.Projected(),
    restoration.Retreated(),
    restoration.Blended(),
    remedies.Tightened(),
    remedies.Smaller(),
    remedies.Feasibility(),
    remedies.LeastViolation(),
    remedies.Shrunk(),
    remedies.Recentring(),
    remedies.Rescaled(),
    remedies.Feasibility(late=True),
    remedies.LeastViolation(late=True),
    remedies.SlackPriced(),
    remedies.Recentring(priced=True),
    remedies.Rescaled(priced=True),
    remedies.Ray(),
)


@dataclass(frozen=True)
class Strategy:
    """Which forms and remedies `solve` tries, and their budget of work.

    The budget is in attempts and in predicted work, so the attempts are the same on a slow machine as on a fast one.
    Whatever is left out, each answer gets the same recheck.

    Attributes
    ----------
    forms
        The reformulations. Each has a `name`, and the methods `applies`, `transform` and `restore`.
    remedies
        What is tried after an answer has not passed, with the same name and methods. The first that applies goes next.
    scalings
        The choices of units that are tried beside one unit for each block.
    trial
        Whether SCS gets a brief run before a solve that is predicted to be long.
    effort
        A factor on the predicted work after which the search gives up. With 0, the declared form is still tried once.
    patience
        The number of attempts in a row that may gain nothing.
    splittings
        The ways in which a sparse inequality may be split into small ones: by its "edges" and by its "cliques".

    Examples
    --------
    >>> "recentred" in Strategy().without("recentred").names
    False
    """

    forms: tuple[Form, ...] = (Dualization(), LyapunovElimination())
    remedies: tuple[Remedy, ...] = _REMEDIES
    scalings: tuple[str, ...] = _SCALINGS
    trial: bool = True
    effort: float = 1.0
    patience: int = 24
    splittings: tuple[str, ...] = SPLITTINGS

    def __post_init__(self) -> None:
        for group in ("forms", "remedies", "scalings", "splittings"):
            object.__setattr__(self, group, tuple(getattr(self, group)))
        for part in (*self.forms, *self.remedies):
            if not all(hasattr(part, member) for member in ("name", "applies", "transform", "restore")):
                raise ValueError(
                    f"{part!r} is no form or remedy, which has a name and the methods applies, transform and "
                    "restore. To leave one out by its name, write Strategy().without(name)"
                )
        for what, given, known in (
            ("scaling", self.scalings, _SCALINGS),
            ("splitting", self.splittings, SPLITTINGS),
        ):
            if unknown := set(given) - set(known):
                raise ValueError(f"there is no {what} {unknown.pop()!r}; there are: {', '.join(known)}")
        if not (isinstance(self.effort, Real) and self.effort >= 0 and isinstance(self.patience, int)):
            raise ValueError("the effort must be a number of at least 0, and the patience a whole number")

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each part that can be left out, as the attempts list it."""
        parts = [form.name for form in self.forms] + [remedy.name for remedy in self.remedies]
        return tuple(dict.fromkeys([*self.splittings, *parts, *self.scalings, *[_TRIAL] * self.trial]))

    def without(self, *parts: object) -> "Strategy":
        """The same strategy with these parts left out, each given by its name or as itself."""
        names = [getattr(part, "name", part) for part in parts]
        if unknown := [name for name in names if name not in self.names]:
            raise ValueError(f"this strategy has no part {unknown[0]!r}; it has: {', '.join(self.names)}")
        return replace(
            self,
            forms=tuple(form for form in self.forms if form.name not in names),
            remedies=tuple(remedy for remedy in self.remedies if remedy.name not in names),
            scalings=tuple(name for name in self.scalings if name not in names),
            splittings=tuple(name for name in self.splittings if name not in names),
            trial=self.trial and _TRIAL not in names,
        )
