"""Where in the brain was each electrode?

`__init__.pyi` lists the public API, which later releases keep (see docs/python.md). Every module and package inside
this one is private. Nothing is imported until it is used.
"""

from importlib.metadata import version

import lazy_loader

from .support.startup import pause_garbage_collection

_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = pause_garbage_collection()(_import_name)  # imports make many objects, and nearly no garbage
__version__ = version("napari-probeloc")
