"""State estimation for descriptor systems, with bounds that say how wrong it can be.

The names below are the public interface. Everything in the subpackages may change.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from descest_ros.errors import DataError as DataError
    from descest_ros.errors import DescestError as DescestError
    from descest_ros.errors import DesignError as DesignError
    from descest_ros.errors import InfeasibleError as InfeasibleError
    from descest_ros.errors import ModelError as ModelError
    from descest_ros.errors import SolverError as SolverError
    from descest_ros.estimators.core.base import Estimator as Estimator
    from descest_ros.estimators.core.estimate import Estimate as Estimate
    from descest_ros.estimators.core.estimate import Track as Track
    from descest_ros.model.file.reader import load_model as load_model
    from descest_ros.model.model import Model as Model
    from descest_ros.simulation.run import simulate as simulate
    from descest_ros.synthesis.design import Design as Design
    from descest_ros.synthesis.design import design as design
    from descest_ros.synthesis.loading import load_design as load_design

# Loaded on first use, so that a node which only imports `descest_ros.msg` does not load SciPy.
_HOMES = {
    "errors": "DataError DescestError DesignError InfeasibleError ModelError SolverError",
    "estimators.core.base": "Estimator",
    "estimators.core.estimate": "Estimate Track",
    "model.file.reader": "load_model",
    "model.model": "Model",
    "simulation.run": "simulate",
    "synthesis.design": "Design design",
    "synthesis.loading": "load_design",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

# A checkout hides the installed package, and with it the generated messages; this finds them.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'descest_ros' has no attribute '{name}'")
    return getattr(importlib.import_module(f"descest_ros.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
