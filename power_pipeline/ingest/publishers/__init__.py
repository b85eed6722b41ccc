"""Known publishers: a TOML file declares how to recognise and read the exports of each."""
