"""The output that cell.toml chooses."""

from ..validation import InputError
from .config import AvasConfig
from .injector import Injector
from .modbus_output import ModbusInjector


def injector_for(config: AvasConfig) -> Injector:
    """Or an InputError, if the section does not agree with its DBC."""
    if config.kind == "modbus":
        return ModbusInjector(config)
    from .can_output import CanInjector  # python-can and cantools are slow to load

    try:
        return CanInjector(config)
    except InputError as error:
        raise InputError(f"avas: {error}") from None
