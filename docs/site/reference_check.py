"""A MkDocs hook: the build fails unless the reference shows each public name, with its signature and docstring.

The names are exported lazily, and mkdocstrings reads the source without running it, so it could miss one silently.
"""

import importlib
import inspect
import re
from pathlib import Path
from typing import Protocol

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError


def on_post_build(config: MkDocsConfig) -> None:
    faults = []
    for package in map(importlib.import_module, ("reduction", "problems", "lmi")):
        page = Path(config.site_dir, "reference", f"{package.__name__}.html").read_text("utf-8")
        # An entry runs from its heading to the next one, which may be that of its first member.
        entries = dict(re.findall(r'<h2 id="([\w.]+)"(.*?)(?=<h[23] |<footer)', page, re.DOTALL))
        for name in package.__all__:
            entry, thing = entries.get(f"{package.__name__}.{name}", ""), getattr(package, name)
            if not re.search(r"<p>(?!\s*Bases:)", entry):
                faults.append(f"{package.__name__}.{name} has no entry with a docstring")
            elif _has_own_signature(thing) and "doc-signature" not in entry:
                faults.append(f"{package.__name__}.{name} has no signature")
    if faults:
        raise PluginError("The reference is incomplete: " + "; ".join(faults))


def _has_own_signature(thing: object) -> bool:
    if inspect.isclass(thing):
        return inspect.isfunction(thing.__init__) and Protocol not in thing.__bases__
    return inspect.isfunction(thing)
