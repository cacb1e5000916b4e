"""Tables as people type them and spreadsheets save them, for every reader of such files."""
