"""Run Streamlit with its look-up of this machine's address turned off, and with the pages already imported."""

from streamlit import net_util
from streamlit.web.cli import main

from power_pipeline.report.explorer import frame  # noqa: F401

# On a request from another web site, Streamlit would ask a public service for this machine's address.
net_util.get_external_ip = net_util.get_internal_ip = lambda: None  # type: ignore[assignment]
main()
