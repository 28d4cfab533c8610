"""The registry of methods. Each is a module here with a `METHOD`, imported when it is asked for."""

from importlib import import_module

from monitor.integrity.method import Method

MODULES = {
    "ib-ls": "ib_ls",
    "ib-odo": "ib_odo",
    "ib-mdo": "ib_mdo",
    "dire-ls": "dire_ls",
    "dire-odo": "dire_odo",
    "dire-mdo": "dire_mdo",
    "rb": "rb",
    "fs": "fs",
    "mhss": "mhss",
    "bayes": "bayes",
}


def method_named(name: str) -> Method:
    method: Method = import_module(f"{__name__}.{MODULES[name]}").METHOD
    return method
