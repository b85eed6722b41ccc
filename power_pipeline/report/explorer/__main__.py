"""Streamlit's own command, less one habit, and with the pages loaded before anyone waits for the first."""

from streamlit import net_util
from streamlit.web.cli import main

from power_pipeline.report.explorer import frame  # noqa: F401

# When a page from another site knocks, Streamlit asks a public service for this machine's address. Nothing may be sent.
net_util.get_external_ip = net_util.get_internal_ip = lambda: None  # type: ignore[assignment]
main()
