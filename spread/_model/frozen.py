"""The read-only dict that `Model.parameters` returns."""

from typing import Any, NoReturn

import jax


@jax.tree_util.register_pytree_node_class  # or `grad` would not see into a subclass of dict
class FrozenParameters(dict[str, Any]):
    """A dict that refuses assignment, since changing it would not change the model."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a model never changes; model.with_parameters(name=value) makes one with other values")

    __setitem__ = __ior__ = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def tree_flatten(self) -> tuple[list[Any], tuple[str, ...]]:
        return list(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Any]) -> "FrozenParameters":
        return cls(zip(names, values, strict=True))
