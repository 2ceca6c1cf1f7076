"""An extension of Griffe, which reads the docstrings for the website."""

import inspect
import re

import griffe


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Mark the examples as code."""
        if obj.docstring is not None:
            obj.docstring.value = re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.M)

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """The source does not show the constructor of a pytree or a named tuple, so ask the class itself."""
        if "__init__" in cls.members or cls.docstring is None or "Args:" not in cls.docstring.value:
            return
        parameters = [griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)]
        for name, one in inspect.signature(griffe.dynamic_import(cls.path)).parameters.items():
            default = None if one.default is one.empty else repr(one.default)
            annotation = getattr(cls.members.get(name), "annotation", None) or inspect.formatannotation(one.annotation)
            kind = griffe.ParameterKind[one.kind.name.lower()]
            parameters.append(griffe.Parameter(name, annotation=annotation, kind=kind, default=default))
        cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters), parent=cls))
