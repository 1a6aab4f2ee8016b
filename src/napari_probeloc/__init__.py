"""Where in the brain was each electrode?

`__init__.pyi` lists the public API, which later releases keep (see docs/python.md). Every module and package inside
this one is private. Nothing is imported until it is used.
"""

from importlib.metadata import version

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("napari-probeloc")
