"""Each module here is one potential: it sets `POTENTIAL` to a `core.field.potential.Potential`."""

import pkgutil

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))
