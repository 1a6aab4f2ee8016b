"""This package holds what every other one needs: errors, progress, and careful reading and writing of files.

`__init__.pyi` lists the small names that nearly every module uses, so that one line imports them. They are loaded on
first use, which keeps NumPy out of `probeloc --help`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
