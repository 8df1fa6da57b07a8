"""The logs of other programs, by the names that `format` takes."""

from .alb import Alb
from .base import Format
from .envoy import Envoy
from .haproxy import HAProxy
from .jmeter import JMeter
from .nginx import Nginx, StatedNginx
from .sacct import Sacct
from .swf import Swf

FORMATS: dict[str, Format] = {
    "nginx": Nginx(),
    "envoy": Envoy(),
    "haproxy": HAProxy(),
    "alb": Alb(),
    "swf": Swf(),
    "sacct": Sacct(),
    "jmeter": JMeter(),
}

__all__ = ["FORMATS", "Format", "StatedNginx"]
