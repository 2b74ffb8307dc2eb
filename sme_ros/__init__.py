"""Guaranteed error bounds for robots. The interface is in `pose`, `sysid` and `sets`."""

# Once installed, this file is rosidl's, so it holds no API. Extending the path lets a checkout
# find the generated messages and the compiled kernel of the installed package.
from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
