"""The tables that vendors' programs export. Each module says what is where in one, for the one table reader."""

from affectloop.devices.files.layouts import Layout
from affectloop.devices.files.vendors.biopac import biopac_layout
from affectloop.devices.files.vendors.emteq import emteq_layout
from affectloop.devices.files.vendors.labchart import labchart_layout
from affectloop.devices.files.vendors.named_columns import layout_by_column_names
from affectloop.devices.files.vendors.opensignals import opensignals_layout
from affectloop.devices.files.vendors.titled import biograph_layout, polar_hrm_layout
from affectloop.fileio.tables import Sheet

_FINDERS = (
    opensignals_layout,
    labchart_layout,
    biopac_layout,
    biograph_layout,
    polar_hrm_layout,
    emteq_layout,
    layout_by_column_names,
)


def vendor_layout(sheet: Sheet) -> Layout | None:
    """The layout of the first vendor whose marks the sheet bears. None if it is no known export."""
    for find_layout in _FINDERS:
        if layout := find_layout(sheet):
            return layout
    return None
