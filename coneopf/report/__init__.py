"""Plots and HTML reports. Each plot function returns a matplotlib `Figure`."""

from coneopf.report.grid import plot_network
from coneopf.report.operation import plot_dispatch
from coneopf.report.outages import plot_outages
from coneopf.report.page import write_report
from coneopf.report.uncertainty import plot_bounds, plot_box, plot_distribution, plot_wind_fit
from coneopf.report.voltages import plot_voltages

__all__ = [
    "plot_bounds",
    "plot_box",
    "plot_dispatch",
    "plot_distribution",
    "plot_network",
    "plot_outages",
    "plot_voltages",
    "plot_wind_fit",
    "write_report",
]
